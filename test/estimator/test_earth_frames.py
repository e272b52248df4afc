"""`map_yaw`, and the earth and UTM frames, against pyproj."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.estimator.earth_frames import earth_edges
from kf_ros.models.earth import Datum
from kf_ros.models.geometry import from_yaw, multiply, rotate
from kf_ros.models.global_frames import utm_zone
from kf_ros.sensors.findings import Findings
from kf_ros.settings import load
from support.driving import messages, scenario, spoiled
from support.situations import robot, run

pyproj = pytest.importorskip("pyproj")

BOTH = {"publish_earth_tf": True, "publish_utm_tf": True}
PLACES = {  # each with the EPSG code of its zone
    "Zurich": ((47.4, 8.5, 450.0), 32632),
    "Sydney": ((-33.9, 151.2, 40.0), 32756),
    "a zone's western edge": ((-0.001, -77.9999, 2800.0), 32718),
    "a zone's eastern edge": ((52.0, 11.9999, 60.0), 32632),
    "Bergen": ((60.4, 5.3, 10.0), 32632),
    "Svalbard": ((78.2, 20.0, 10.0), 32633),
    "the date line": ((-16.8, 179.9999, 5.0), 32760),
}
POINTS = np.array([(0.0, 0.0, 0.0), (100.0, 0.0, 0.0), (-600.0, 800.0, 0.0)])


def geodetic(origin, yaw, points):
    """Longitude, latitude and altitude of points in a turned map."""
    plane = "+proj=topocentric +ellps=WGS84 +lat_0={} +lon_0={} +h_0={}".format(*origin)
    steps = f"+proj=pipeline +step +inv {plane} +step +inv +proj=cart +ellps=WGS84"
    return pyproj.Transformer.from_pipeline(steps).transform(
        *Rotation.from_euler("z", yaw).apply(points).T
    )


def in_parent(edge, points):
    return Rotation.from_quat(edge.rotation).apply(points) + edge.translation


@pytest.mark.parametrize("yaw", [0.0, 2.2])
@pytest.mark.parametrize(("origin", "epsg"), PLACES.values(), ids=PLACES)
def test_map_earth_and_utm_agree_with_pyproj(origin, epsg, yaw):
    datum, (lon, lat, alt) = Datum(*origin, yaw), geodetic(origin, yaw, POINTS)
    for point, place in zip(POINTS, zip(lat, lon, alt, strict=True), strict=True):
        assert datum.to_map(*place) == pytest.approx(point, abs=2e-3)
        assert datum.to_geodetic(point)[:2] == pytest.approx(place[:2], abs=1e-7)

    earth, utm = earth_edges(load(BOTH), datum, 0.0, Findings())
    assert [edge[1:3] for edge in (earth, utm)] == [("earth", "map"), ("map", "utm")]
    ecef = pyproj.Transformer.from_crs(4979, 4978).transform(lat, lon, alt)
    assert in_parent(earth, POINTS) == pytest.approx(np.transpose(ecef), abs=1e-3)

    grid = np.transpose([*pyproj.Transformer.from_crs(4326, epsg).transform(lat, lon), alt])
    ours = in_parent(utm, grid)
    assert ours[0] == pytest.approx(POINTS[0], abs=1e-3)
    assert abs(ours[1, 1]) < 2e-3  # the direction is exact, and only the scale differs
    assert math.dist(ours[2, :2], POINTS[2, :2]) < 1.0


def test_zones_wrap_at_the_date_line():
    assert [utm_zone(0.0, longitude) for longitude in (-180, -174, 179.9, 180, 359)] == [
        1,
        2,
        60,
        1,
        30,
    ]


def test_near_a_pole_there_is_an_earth_frame_but_no_utm():
    findings, estimator = Findings(), Estimator(load(BOTH))
    (edge,) = earth_edges(estimator.settings, Datum(89.0, 0.0, 0.0), 0.0, findings)
    assert (edge.frame, findings.all()[0].code) == ("earth", "no_utm")
    with pytest.raises(InputError, match="UTM reaches"):
        estimator.set_datum(-85.0, 0.0, 0.0)


def test_every_sensor_agrees_in_a_turned_map():
    yaw, aids = 1.1, {"pose_rate": 2.0, "gnss_velocity_rate": 5.0, "gnss_heading_rate": 5.0}
    simulated = robot(heading=0.4, duration=14, imu_rate=25.0, imu_orientation=True, **aids)
    back = from_yaw(-yaw)

    def in_turned_map(m):
        return m._replace(
            position=rotate(back, m.position), orientation=multiply(back, m.orientation)
        )

    result = run(
        simulated, spoiled(simulated, "pose", in_turned_map), {"map_yaw": yaw, "imu.fuse": "yaw"}
    )
    plain = run(simulated, given={"imu.fuse": "yaw"})
    assert not result.complaints()
    turned, east = result.estimates[-1], plain.estimates[-1]
    assert turned.position == pytest.approx(rotate(back, east.position), abs=0.02)
    misfit = Rotation.from_quat(turned.orientation) * Rotation.from_quat(east.orientation).inv()
    assert misfit.as_rotvec() == pytest.approx((0, 0, -yaw), abs=0.01)


def test_a_fixs_covariance_turns_with_the_map():
    estimator = Estimator(load({"map_yaw": math.pi / 2, "datum": list(scenario().datum)}))
    fix = next(m for _, name, m in messages(scenario(duration=1.0)) if name == "gnss")
    stated = fix._replace(covariance=(1.0, 0, 0, 0, 9.0, 0, 0, 0, 4.0))
    assert (
        pytest.approx(np.diag([9, 1, 4])) == estimator.channels["gnss"].reader.read(stated, 0.0).R
    )
