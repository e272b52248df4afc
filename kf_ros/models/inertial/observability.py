"""Which states a measurement may correct, given the motion and the other sensors."""

from __future__ import annotations

import operator
from collections.abc import Sequence

from kf_ros.models.geometry import ZERO
from kf_ros.models.inertial.layout import YAW, Layout
from kf_ros.models.inertial.sources import Source
from kf_ros.models.inertial.state import FRESH, SLOW, State
from kf_ros.models.inertial.update import Observability
from kf_ros.models.protocol import Measurement


class Observer:
    """Asks the sources which of their states are out of sight."""

    def __init__(self, sources: Sequence[Source], layout: Layout) -> None:
        self._sources, self._layout = sources, layout
        self._hiding = [s for s in sources if type(s).hidden is not Source.hidden]

    def of(self, state: State, source: Source, m: Measurement) -> Observability:
        """What one measurement of a source shows."""
        invariant = _turns_with_the_heading(state, source)
        heading = len(state.bank.hypotheses) > 1 and (
            source.shows_heading(m.components)
            or (state.grid.manoeuvre.felt and not state.at_rest)
            or (
                invariant
                and operator.gt(*state.bank.speed())
                and not state.at_rest
                # Forwards and backwards look alike, unless something measures the speed's sign.
                and (len(state.bank.hypotheses) > 2 or m.stamp - state.last_fused.odometry < FRESH)
            )
        )
        hidden = tuple([index for s in self._hiding for index in s.hidden(state)])
        if not (state.grid.started or source.shows_heading(m.components)):
            hidden += (YAW,)  # the search for it has not begun
        referenced = source.locates or (state.is_referenced and state.point.covered)
        steers = "wz" in m.components and not (state.point.rate is not ZERO and state.supposed.gyro)
        return Observability(
            heading,
            invariant,
            steers,
            hidden,
            () if referenced else self._held(state),
            state.last_fused.pivot,
            self._layout.delay,
            self._layout.lever,
        )

    def _held(self, state: State) -> tuple[int, ...]:
        """The uncertain states that cannot be learnt without positions."""
        states = (index for s in self._sources for index in s.needs_reference(state))
        return tuple(index for index in states if state.bank.P.item(0, index, index) > 0.0)


def _turns_with_the_heading(state: State, source: Source) -> bool:
    """Whether the velocity is known along the robot's own axes. If only positions have found it,
    it must stay when the heading is corrected."""
    if state.invariant:
        return source.in_base or state.bank.speed()[1] < SLOW
    return source.in_base and state.point.stamp - state.last_fused.position > FRESH
