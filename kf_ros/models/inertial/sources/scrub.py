"""In a tight turn tyres scrub, and a skid-steer turns about a point that wanders by decimetres.

That point's offset along one of the robot's axes is a state, since a slide keeps its direction for
seconds. Taken as white noise, it would teach the filter a wrong heading.
"""

from __future__ import annotations

import math

from kf_ros.models.inertial.layout import TURN_RATE, Block, Layout
from kf_ros.models.inertial.state import State

OFFSET = Block(1.0, lifetime=4.0)  # in units of its sigma, which is learnt between:
SIGMAS = (0.03, 0.25)  # m; a differential drive's, and a skid-steer's
_TIGHT = 2.0  # m of radius; tyres roll through a wider turn
_GAIN = 0.15  # of the variance, for each update at 1 rad/s


class Scrub:
    """The offset along one axis. Its variance is a note."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.state: int = layout.add(OFFSET).start
        self._note = f"{name}.scrub"

    def slope(self, state: State) -> float:
        """The speed of the slide for a state of 1. Before any position, wheels are believed."""
        if math.isinf(state.last_fused.position):
            return SIGMAS[0] * _tight_rate(state)
        return math.sqrt(state.notes.get(self._note, SIGMAS[1] ** 2)) * _tight_rate(state)

    def learnt(self, state: State) -> State:
        """The state with the variance moved towards the offset's mean square, as in EM."""
        # Until the heading is settled, a wrong one explains a slide as well.
        if not (
            (rate := abs(_tight_rate(state))) and state.is_referenced and state.bank.is_settled
        ):
            return state
        square = state.bank.x[self.state] ** 2 + state.bank.sigma(self.state) ** 2
        variance = state.notes.get(self._note, SIGMAS[1] ** 2)
        variance *= 1.0 + min(_GAIN * rate, 0.5) * (square - 1.0)
        return state.noting(self._note, min(max(variance, SIGMAS[0] ** 2), SIGMAS[1] ** 2))


def _tight_rate(state: State) -> float:
    """The part of the turn rate that scrubs."""
    x = state.bank.x
    excess = abs(x[TURN_RATE]) - math.hypot(x[3], x[4]) / _TIGHT
    return math.copysign(max(excess, 0.0), x[TURN_RATE])
