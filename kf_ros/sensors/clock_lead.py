"""A clock that runs a little ahead, as a microcontroller's does: messages precede their stamps."""

from __future__ import annotations

import math

MIN_LEAD = 0.08  # s; synchronised clocks differ by less, and so does the delivery of /clock
_LASTS = 3.0  # s, which is longer than a step of the clock takes to show; and this many messages:
_LASTS_MESSAGES = 4


class LeadWatch:
    """Notices when every stamp has lately been ahead of its receipt."""

    def __init__(self) -> None:
        self._since, self._messages, self._most = math.nan, 0, 0.0

    @property
    def is_counting(self) -> bool:
        """Whether the last stamp was ahead."""
        return self._messages > 0

    def see(self, lead: float, received: float, resolution: float) -> float | None:
        """Take how far a stamp is ahead. Gives the greatest lead of each stretch that has lasted.

        A receipt may be early by its clock's `resolution`, since /clock moves in ticks.
        """
        if lead <= MIN_LEAD + resolution:
            self._messages = 0
            return None
        if not self._messages:
            self._since, self._most = received, lead
        self._messages, self._most = self._messages + 1, max(self._most, lead)
        if received - self._since < _LASTS or self._messages < _LASTS_MESSAGES:
            return None
        self._messages = 0
        return self._most  # delivery only ever takes from it
