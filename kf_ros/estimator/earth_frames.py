"""The edges of TF that tie the map to the Earth: earth → map (REP-105) and map → utm."""

from __future__ import annotations

import importlib.util

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.models.global_frames import map_in_ecef, utm_in_map
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Transform
from kf_ros.settings import Settings
from kf_ros.settings.loading import check_utm


def check_installed(settings: Settings) -> None:
    """Raise `InputError` if `publish_utm_tf` lacks its library."""
    if settings.publish_utm_tf and importlib.util.find_spec("pyproj") is None:
        raise InputError("publish_utm_tf: it needs pyproj; install python3-pyproj")


def earth_edges(
    settings: Settings, datum: Datum, stamp: float, findings: Findings
) -> list[Transform]:
    """Those of earth → map and map → utm that are asked for, and exist at this datum."""
    edges = []
    if settings.publish_earth_tf:
        edges.append((settings.earth_frame, settings.map_frame, *map_in_ecef(datum)))
    if settings.publish_utm_tf:
        try:
            check_utm(datum.origin[0])
            edges.append((settings.world_frame, settings.utm_frame, *utm_in_map(datum)))
        except InputError as error:
            findings.say(None, "no_utm", Level.FAULT, str(error), publish_utm_tf=False)
    return [Transform(stamp, parent, child, tuple(p), tuple(q)) for parent, child, p, q in edges]
