"""A pose in a frame of its own. Its reader turns each change into a speed and a turn rate."""

from __future__ import annotations

from kf_ros.models.faults import WHOLE, Fault, Price
from kf_ros.models.inertial.sources.wheels import Wheels


class RelativePose(Wheels):
    """A jump of its frame that the reader misses is one wild speed, which the gate rejects."""

    faults = (
        Fault("lost", ("speed", "climb", "turn rate", WHOLE), Price(7.0, 0.3), leaves_out=True),
    )
    period = 0.25  # the noise of the poses in between cancels in the mean
    scale_sigma = 0.03
    turn_scale_sigma = 0.03
    bend_sigma = 0.002
    scrubs = False
    beats_a_gyro = True
