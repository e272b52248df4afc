"""A pose in a frame of its own. Its reader turns each change into a speed and a turn rate."""

from __future__ import annotations

from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.inertial.sources.wheels import Wheels


class RelativePose(Wheels):
    """A jump of its frame that the reader misses is one wild speed, which the gate rejects."""

    trust = Trust.RELATIVE_POSE
    period = 0.25  # the noise of the poses in between cancels in the mean
    scale_sigma = 0.03
    turn_scale_sigma = 0.03
