"""What `check -o` says of its file: the drift, what was left out, and what to record next."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from kf_ros.offline.check.draft import Draft
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.evaluation import verdict
from kf_ros.offline.evaluation.accuracy import SAME
from kf_ros.offline.evaluation.baselines import NAMES
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.sensors.findings import as_yaml

_ENOUGH_TIME = 60.0  # s from the first outage to the last
_ENOUGH_TURNING = math.pi  # rad, left and right together
_ENOUGH_TRAVEL = 0.3  # of the time


def baseline(draft: Draft, given: Mapping[str, Any], extras: Sequence[str]) -> Draft:
    """The given parameters, with no more than the frames and topics of the essential sensors."""
    naming = ("topic", "type", "differential", "fuse", "datum", "map_yaw")
    lines = {
        name: value
        for name, value in draft.parameters.items()
        if name.rpartition(".")[2] in naming or name in ("base_link_frame", "world_frame")
    }
    used = [name for name in draft.settings.sensor_names if name not in extras]
    return Draft({**lines, **given}).using(used).pruned(extras)


def drift_sentences(
    compared: Mapping[str, Any], held_out: Mapping[str, Any], any_given: bool
) -> list[str]:
    """The drift with the file, with the defaults and by the raw sensors.

    `compared` holds the figures of the outages that the choices were made on, and `held_out` those
    of `evaluate`'s. Either may be empty.
    """
    said = []
    if compared:
        start = "with the defaults" + " and the given parameters" * any_given
        errors = {"with this file": compared["rms_m"], start: compared["defaults_rms_m"]}
        errors |= {f"by {name}": compared[f"{key}_rms_m"] for key, name in NAMES.items()}
        said.append(
            f"RMS error after {compared['length_s']:g} s without {compared['withheld']}, in the "
            f"{len(compared['each_m'])} outages that the choices were tried on:"
        )
        said += [
            f"{error:8.2f} m {name}" if math.isfinite(error) else f"  no estimate {name}"
            for name, error in errors.items()
            if not math.isnan(error)
        ]
        if better := [name for name, error in errors.items() if compared["rms_m"] > SAME * error]:
            said.append(f"The file LOSES: the error is smaller {' and '.join(better)}.")
    if (count := len(held_out.get("each_m", ()))) and held_out["end_s"] != compared.get("end_s"):
        said.append(
            f"In {count} outage{'s' * (count > 1)} at the times that `kf_ros evaluate` uses, the "
            f"error with this file is {held_out['rms_m']:.2f} m."
        )
    return said + verdict.honesty(held_out or compared)


def rejections(choices: Sequence[Mapping[str, Any]]) -> list[str]:
    """A sentence for each choice that was tried and is not in the file."""
    said = []
    for choice in (choice for choice in choices if not choice["kept"]):
        lines = [
            value if name.endswith(".topic") else f"{name}: {as_yaml(value)}"
            for name, value in choice["parameters"].items()
        ]
        said.append(f"Tried and left out, {', '.join(lines)}: {choice['text']}.")
    return said


def advice(inspection: Inspection, outages: Sequence[float], has_positions: bool) -> list[str]:
    """What this bag could not show, and what to record so that the next one does.

    `outages` holds the times of those that the choices were tried on.
    """
    said, motion = [], inspection.motion
    if not has_positions:
        said.append(
            "Drift was not measured, as the bag has no fixes or map poses to withhold. The choices "
            "rest on whether the sensors agree. Record AMCL's or SLAM's pose, or fixes, as well."
        )
    elif not outages or outages[-1] - outages[0] < _ENOUGH_TIME:
        said.append(
            f"The drive is too short to {'be sure of' if outages else 'measure'} the drift. "
            "Record at least two minutes with fixes or map poses."
        )
    if motion.share_moving < _ENOUGH_TRAVEL:
        said.append(
            f"The robot is seen to travel for only {100 * motion.share_moving:.0f} % of the time. "
            "Stand for 10 s, and then keep driving, briskly and with changes of speed."
        )
    elif motion.turned < _ENOUGH_TURNING:
        said.append(
            f"The drive is too straight to show a mounting or a lever arm: it turns by "
            f"{math.degrees(motion.turned):.0f}° in all. Record figures of eight."
        )
    return said


def file_text(draft: Draft, bag_name: str, result: Mapping[str, Any], has_tf: bool) -> str:
    """The parameter file, which opens with its proof and with all that is not mended."""
    header = [
        f"Written by `kf_ros check` from {bag_name}. With it: {result['conclusion'].lower()}",
        "Run it with: ros2 launch kf_ros fusion.launch.py params_file:=THIS_FILE",
    ]
    labels = {"fault": "NOT MENDED", "warning": "Warning"}
    header += [
        f"{labels[f['level']]}: {f['text']}." for f in result["findings"] if f["level"] in labels
    ]
    header += result["verdict"][:-1]
    if has_tf:
        header.append("Mountings that are not given below come from /tf_static.")
    else:
        header.append(
            "The bag has no /tf_static, so a sensor with no mounting below is at the base frame."
        )
    return parameter_file(in_order(draft), draft.reasons, header)


def in_order(draft: Draft) -> dict[str, Any]:
    """The general parameters, and then each sensor's."""
    places = {name: place for place, name in enumerate(draft.settings.sensor_names, 1)}
    names = sorted(draft.parameters, key=lambda name: places.get(name.partition(".")[0], 0))
    return {name: draft.parameters[name] for name in names}
