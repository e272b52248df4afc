"""The state that says how long after its measurement a sensor's message is stamped."""

from __future__ import annotations

from kf_ros.models.inertial.layout import Block, Layout
from kf_ros.models.inertial.state import State
from kf_ros.settings import SensorSettings

_WALK = 3e-4  # s/√s; clocks drift apart
_LATE = 2.5  # sigmas of the prior


class Delay:
    """Starts from `<name>.delay` and `.delay_sigma`."""

    def __init__(self, sensor: SensorSettings, layout: Layout) -> None:
        self.states = layout.add(Block(sensor.delay_sigma, value=sensor.delay, walk=_WALK))
        self.state: int = self.states.start
        self._stated, self._late = sensor.delay, _LATE * sensor.delay_sigma
        self._note = f"{sensor.name}.late"

    def reopened(self, state: State, alike: int | None = None) -> State:
        """Most sensors are prompt, and a few very late. Once one proves to be, the prior gives way,
        and so does that of the state `alike`."""
        bank = state.bank
        if abs(bank.x[self.state] - self._stated) <= self._late or self._note in state.notes:
            return state
        delays = [index for index in {self.state, alike} if index and bank.sigma(index)]
        return state.with_bank(bank.widened(delays, self._late**2)).noting(self._note, True)
