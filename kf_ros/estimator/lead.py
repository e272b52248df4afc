"""How far the robot is ahead of the filter, which runs on the IMU's stamps.

Those are too large if the IMU's clock is ahead, or if its driver stamps a sample late. The first
shows against the clock of the ticks, and both show against a receiver as a delay below zero.
"""

from __future__ import annotations

from kf_ros.models.geometry import add
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.track import Track
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.clock_lead import MIN_LEAD, LeadWatch


class Lead:
    """Moves the output forward by that time."""

    def __init__(self, model: InertialModel, track: Track) -> None:
        self._model, self._track, self._watch = model, track, LeadWatch()
        self._of_clock = self._of_fixes = 0.0  # s

    def matters(self, now: float) -> bool:
        """Whether the estimate may differ from the model's own."""
        return bool(self._of_fixes or self._watch.count or self._track.end - now > MIN_LEAD)

    def ask_the_sources(self) -> None:
        """Take what the receivers' delays show by now."""
        if state := self._model.state:
            self._of_fixes = max(source.early(state) for source in self._model.sources.values())

    def estimate_at(self, now: float) -> Estimate | None:
        """The model's estimate for the robot as it is at `now`."""
        model, ahead = self._model, self._track.end - now
        self._of_clock = self._watch.see(ahead, now, 0.0) or self._of_clock * (ahead > MIN_LEAD)
        if not (lead := max(self._of_clock, self._of_fixes)):
            return model.estimate_at(now)
        sampled = min(max(ahead, 0.0), lead)
        if not (estimate := model.estimate_at(now + sampled)):
            return None
        # Where fixes place the robot, the position is behind only by what their delay has taken up.
        behind = self._of_fixes if model.located else lead
        position = add(estimate.position, estimate.velocity_map, behind - sampled)
        return estimate._replace(stamp=now, position=position)
