"""`kf_ros simulate`."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from kf_ros.cli import options
from kf_ros.cli.printing import say, show_json
from kf_ros.offline.progress import progress_bar
from kf_ros.offline.simulation import TRAJECTORIES, Scenario, write_simulation

_HELP = {
    "duration": "length of the run, s",
    "start": "the first stamp, s",
    "datum": "the start's latitude and longitude in degrees, and altitude in m",
    "heading": "initial yaw from east, rad; random if unset",
    "gyro_noise": "rad/s/√Hz",
    "accel_noise": "m/s²/√Hz",
    "gyro_bias_walk": "rad/s²/√Hz",
    "accel_bias_walk": "m/s³/√Hz",
    "gyro_bias_sigma": "sigma of the initial bias, rad/s",
    "accel_bias_sigma": "sigma of the initial bias, m/s²",
    "scale_sigma": "sigma of each IMU axis's relative scale error",
    "imu_xyz": "the IMU's position in the base frame, m",
    "imu_rpy": "the IMU's roll, pitch and yaw in the base frame, rad",
    "imu_orientation": "fill Imu.orientation",
    "antenna_xyz": "the antenna's position in the base frame, m",
    "gnss_markov_sigma": "sigma of the fixes' slow error, m",
    "gnss_markov_time": "correlation time of that error, s",
    "gnss_reports_covariance": "fill the fixes' covariance",
    "gnss_delay": "time from measurement to stamp, s",
    "gnss_latency": "time from stamp to receipt, s",
    "wheel_scale": "reported speed over true speed",
    "vibration_sigma": "m/s² while moving; unset, 0.25 for mower, 1.5 for multirotor, else 0",
    "magnetic_field": "the Earth's field: east, north and up, T",
    "hard_iron": "a field that turns with the robot, on the IMU's axes, T",
    "barometer_sigma": "white noise, m",
    "barometer_offset": "offset of the pressure altitude, m",
    "barometer_walk": "random walk of that offset, m/√s",
    "relative_pose_position_walk": "drift, m/√m of travel",
    "relative_pose_yaw_walk": "drift, rad/√m of travel",
    "relative_pose_restart": "s between the odometry's returns to its origin; 0 is never",
    "gnss_heading_offset": "yaw of the line between the two antennas in the base frame, rad",
}
_HELP_BY_ENDING = {"rate": "Hz; 0 leaves the topic out", "sigma": "white noise, SI units"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare one option for each field of a `Scenario`."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="BAG",
        help="a folder, or an .mcap or .db3 file",
    )
    options.add_force(parser)
    add("--json", action="store_true", help="print the scenario as JSON")
    add("--no-tf-static", action="store_true", help="leave the mountings out of the bag")
    add(
        "--outage",
        dest="outages",
        action="append",
        default=[],
        nargs=2,
        type=float,
        metavar=("START", "LENGTH"),
        help="seconds without GNSS; may be repeated",
    )
    for field in dataclasses.fields(Scenario):
        if field.name == "outages":
            continue
        kind: dict[str, Any] = {
            "str": {"choices": TRAJECTORIES},
            "int": {"type": int, "metavar": "N"},
            "bool": {"action": argparse.BooleanOptionalAction},
            "Triple": {"type": float, "nargs": 3, "metavar": "X"},
        }.get(str(field.type), {"type": float, "metavar": "X"})  # type: ignore[assignment]
        text = _HELP.get(field.name) or _HELP_BY_ENDING.get(field.name.rpartition("_")[2], "")
        flag = "--" + field.name.replace("_", "-")
        add(flag, default=field.default, help=f"{text} (default: %(default)s)".strip(), **kind)


def run(arguments: argparse.Namespace) -> int:
    """Write the bag."""
    values = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Scenario)}
    values["outages"] = [tuple(outage) for outage in values["outages"]]
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    scenario = Scenario(**values)
    with progress_bar("simulating") as progress:
        write_simulation(
            scenario,
            arguments.output,
            tf_static=not arguments.no_tf_static,
            overwrite=arguments.force,
            progress=progress,
        )
    if arguments.json:
        show_json({"bag": str(arguments.output), **dataclasses.asdict(scenario)})
    else:
        say(f"wrote {scenario.duration:g} s of simulated data to {arguments.output}")
        if scenario.truth_rate:
            datum = ",".join(map(str, scenario.datum))
            say(f"/truth is in the map frame of -p 'datum:=[{datum}]'")
    return 0
