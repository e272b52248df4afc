"""A clock that runs a little ahead, as a microcontroller's does: messages precede their stamps."""

from __future__ import annotations

import math

MIN_LEAD = 0.08  # s; synchronised clocks differ by less, and so does the delivery of /clock
_LASTS = 3.0  # s, which is longer than a step of the clock takes to show; and this many messages:
_LASTS_MESSAGES = 4


class LeadWatch:
    """Notices when every stamp has lately been ahead of its receipt."""

    def __init__(self) -> None:
        self.count = 0  # of the last stamps that were ahead
        self._since, self._most = math.nan, 0.0

    def see(self, lead: float, received: float, resolution: float) -> float | None:
        """Take how far a stamp is ahead. Gives the greatest lead of each stretch that has lasted.

        A receipt may be early by its clock's `resolution`, since /clock moves in ticks.
        """
        if lead <= MIN_LEAD + resolution:
            self.count = 0
            return None
        if not self.count:
            self._since, self._most = received, lead
        self.count, self._most = self.count + 1, max(self._most, lead)
        if received - self._since < _LASTS or self.count < _LASTS_MESSAGES:
            return None
        self.count = 0
        return self._most  # delivery only ever takes from it
