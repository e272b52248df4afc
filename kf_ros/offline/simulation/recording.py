"""A simulated run as a bag."""

from __future__ import annotations

from kf_ros.offline.atomic import StrPath
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.offline.simulation.scenario import Scenario
from kf_ros.offline.simulation.streams import mountings, simulate
from kf_ros.sensors import messages, wire

_TYPES = {
    messages.Imu: messages.IMU,
    messages.Fix: messages.FIX,
    messages.Twist: messages.TWIST,
    messages.Pose: messages.POSE,
    messages.Odometry: messages.ODOMETRY,
    messages.Heading: messages.QUATERNION,
    messages.MagneticField: messages.MAGNETIC_FIELD,
    messages.Pressure: messages.PRESSURE,
}


def write_simulation(
    scenario: Scenario,
    path: StrPath,
    *,
    tf_static: bool = True,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> None:
    """Write the run as an MCAP bag, with any mounting and lever arm on /tf_static."""
    from kf_ros.offline.bags import BagWriter  # simulating alone needs no bag libraries

    with BagWriter(path, overwrite=overwrite) as bag:
        if tf_static and (transforms := mountings(scenario)):
            data = wire.encode_transforms(transforms)
            bag.write("/tf_static", messages.TRANSFORMS, scenario.start, data)
        for received, topic, message in simulate(scenario):
            bag.write(topic, _TYPES[type(message)], received, wire.encode(message))
            progress((received - scenario.start) / scenario.duration)
