"""The output of a filter whose IMU stamps its samples by a clock that is ahead."""

from __future__ import annotations

from kf_ros.models.geometry import add
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.track import Track
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.clock_lead import MIN_LEAD, LeadWatch


class Lead:
    """The filter runs on the IMU's stamps, so the robot of now lies in its newest samples."""

    def __init__(self, model: InertialModel, track: Track) -> None:
        self._model, self._track, self._watch = model, track, LeadWatch()
        self._seconds = 0.0

    def matters(self, now: float) -> bool:
        """Whether the estimate may differ from the model's own."""
        return bool(self._watch.count) or self._track.end - now > MIN_LEAD

    def estimate_at(self, now: float) -> Estimate | None:
        """The model's estimate for the robot as it is at `now`."""
        model, ahead = self._model, self._track.end - now
        self._seconds = self._watch.see(ahead, now, 0.0) or self._seconds * (ahead > MIN_LEAD)
        if not self._seconds:
            return model.estimate_at(now)
        lead = min(ahead, self._seconds)
        if not (estimate := model.estimate_at(now + lead)):
            return None
        # Positions hold the robot to their own stamps.
        position = add(estimate.position, estimate.velocity_map, -lead * model.located)
        return estimate._replace(stamp=now, position=position)
