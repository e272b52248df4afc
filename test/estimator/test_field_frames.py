"""Mountings, headings and places on Earth."""

import math

import numpy as np
import pytest

from kf_ros.models.geometry import IDENTITY, from_euler, from_yaw, multiply, to_euler, unrotate
from kf_ros.sensors.messages import Transform
from support.driving import drive, messages, scenario, setting, spoiled

DRIVE = scenario(duration=30.0, imu_orientation=True)
ORIGIN = (0.0, 0.0, 0.0)
MOUNTINGS = {"upside down": (math.pi, 0.0, 0.0), "on its side": (math.pi / 2, 0.0, -math.pi / 2)}


@pytest.fixture(scope="module")
def upright():
    return drive(DRIVE, platform="wheeled").column("position")


def mounted(rpy, frame="imu_link"):
    turn = from_euler(*rpy)
    return spoiled(
        DRIVE,
        "imu",
        lambda m: m._replace(
            frame=frame,
            orientation=multiply(m.orientation, turn),
            angular_velocity=unrotate(turn, m.angular_velocity),
            acceleration=unrotate(turn, m.acceleration),
        ),
    )


@pytest.mark.parametrize("rpy", MOUNTINGS.values())
@pytest.mark.parametrize("source", ["parameter", "transform", "chain"])
def test_stated_mounting_gives_the_upright_trajectory(upright, rpy, source):
    turn = from_euler(*rpy)
    given = {
        "parameter": {"imu__mount_rpy": list(rpy)},
        "transform": {"transforms": [("base_link", "imu_link", ORIGIN, turn)]},
        "chain": {
            "transforms": [
                ("/base_footprint", "base_link", (0.0, 0.0, 0.2), IDENTITY),
                ("base_footprint", "mast", (0.0, 0.0, 0.2), from_yaw(1.0)),
                ("mast", "/imu_link", ORIGIN, multiply(from_yaw(-1.0), turn)),
            ]
        },
    }[source]
    run = drive(DRIVE, mounted(rpy), platform="wheeled", **given)
    np.testing.assert_allclose(run.column("position"), upright, atol=1e-4)
    assert not run.complaints()


@pytest.mark.parametrize(("pose", "rpy"), MOUNTINGS.items())
def test_unstated_mounting_is_said_with_the_angles_that_level_it(pose, rpy):
    finding = drive(DRIVE, mounted(rpy)).said("mounting")
    assert pose in finding.text
    mended = drive(DRIVE, mounted(rpy), **finding.remedy)
    assert not mended.complaints()
    assert np.abs(to_euler(mended.estimates[-1].orientation)[:2]).max() < 0.2


def test_mounting_that_arrives_late_takes_effect():
    rpy = MOUNTINGS["on its side"]
    late = Transform(0.0, "base_link", "imu_link", ORIGIN, from_euler(*rpy))
    run = drive(DRIVE, mounted(rpy), platform="wheeled", at={3: lambda e: e.mounts.add([late])})
    assert run.worst(since=15) < 2.0
    assert run.worst_yaw(since=15) < 0.1


def test_imu_that_faces_sideways_on_wheels_is_said():
    long = scenario(duration=60.0, imu_rpy=(0.0, 0.0, math.pi / 2))
    run = drive(long, platform="wheeled")
    run.assert_sound()
    assert "imu.mount_rpy" in run.said("not_wheeled").text


def test_slightly_crooked_imu_is_estimated():
    crooked = scenario(duration=90.0, imu_rpy=(0.0, 0.08, -0.1))
    run = drive(crooked, platform="wheeled")
    report = run.estimator.report()
    assert (report["mount_pitch"], report["mount_yaw"]) == pytest.approx((0.08, -0.1), abs=0.025)
    assert run.worst_yaw(since=40) < 0.03


@pytest.mark.parametrize("frame", ["/imu_link", "imu_link"])
def test_leading_slash_is_ignored(upright, frame):
    rpy = MOUNTINGS["upside down"]
    transforms = [("/base_link", "imu_link", ORIGIN, from_euler(*rpy))]
    run = drive(DRIVE, mounted(rpy, frame), platform="wheeled", transforms=transforms)
    np.testing.assert_allclose(run.column("position"), upright, atol=1e-4)


def test_empty_frame_is_the_base(upright):
    run = drive(DRIVE, spoiled(DRIVE, "imu", setting(frame="")), platform="wheeled")
    np.testing.assert_array_equal(run.column("position"), upright)


def reoriented(simulated, turn):
    return spoiled(
        simulated, "imu", lambda m: m._replace(orientation=multiply(turn, m.orientation))
    )


@pytest.mark.parametrize("fuse", ["", "yaw"])
@pytest.mark.parametrize("degrees", [23, -113])
def test_track_wins_over_a_yaw_that_is_off_and_says_the_offset(fuse, degrees):
    long = scenario(duration=70.0, imu_orientation=True)
    run = drive(long, reoriented(long, from_yaw(math.radians(degrees))), imu__fuse=fuse)
    assert run.worst_yaw(since=50) < 0.1
    assert run.worst(since=50) < 2.5
    offset = run.said("yaw_offset").remedy["imu.yaw_offset"]
    assert offset == pytest.approx(-math.radians(degrees), abs=0.06)


def test_ned_orientation_is_said_and_an_option_converts_it():
    stream = reoriented(DRIVE, (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0))
    run = drive(DRIVE, stream, imu__fuse="roll pitch yaw")
    assert run.worst_yaw(since=25) < 0.15
    remedy = run.said("orientation_frame").remedy
    assert remedy == {"imu.orientation_frame": "ned"}
    mended = drive(DRIVE, stream, imu__fuse="roll pitch yaw", **remedy)
    assert mended.worst_yaw(since=2) < 0.1
    assert not mended.complaints()


def test_yaw_that_counts_clockwise_is_said_and_the_track_wins():
    def clockwise(imu):
        roll, pitch, yaw = to_euler(imu.orientation)
        return imu._replace(orientation=from_euler(roll, pitch, math.pi / 2 - yaw))

    long = scenario(duration=70.0, imu_orientation=True)
    run = drive(long, spoiled(long, "imu", clockwise), imu__fuse="yaw")
    assert "against the gyro" in run.said("orientation_frame").text
    assert run.worst_yaw(since=55) < 0.15


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
def test_base_stays_put_while_the_antenna_circles_it(platform):
    spin = scenario(
        trajectory="spin",
        antenna_xyz=(1.0, 0.0, 0.5),
        imu_xyz=(-0.2, 0.1, 0.1),
        gnss_horizontal_sigma=0.02,
        gnss_vertical_sigma=0.04,
    )
    mounts = {"gnss__mount_xyz": list(spin.antenna_xyz), "imu__mount_xyz": list(spin.imu_xyz)}
    run = drive(spin, platform=platform, **mounts)
    assert run.worst(since=20) < 0.15
    assert run.worst_yaw(since=20) < 0.12


@pytest.mark.parametrize(
    ("datum", "heading"),
    [
        ((48.0, 11.9995, 500.0), 0.0),  # a UTM zone border
        ((-0.0005, 30.0, 0.0), math.pi / 2),  # the equator
        ((-17.0, 179.9995, 0.0), 0.0),  # the date line
        ((89.9995, 0.0, 0.0), 1.5),  # the pole
    ],
)
def test_lines_on_the_globe_are_crossed_without_a_jump(datum, heading):
    run = drive(
        scenario(trajectory="highway", duration=15.0, datum=datum, heading=heading),
        platform="wheeled",
    )
    assert set(run.counts("gnss")) == {"accepted"}
    assert run.worst(since=3) < 4.0


def test_robot_100_km_from_the_datum_is_level():
    rest = scenario(trajectory="rest", accel_bias_sigma=0.0, accel_noise=0.003, gyro_noise=1e-4)
    run = drive(rest, messages(rest), datum=[rest.datum[0] - 0.9, rest.datum[1], 0.0])
    last, datum = run.estimates[-1], run.estimator.earth.datum
    assert datum.to_geodetic(last.position) == pytest.approx(rest.datum, abs=1e-5, rel=2e-3)
    up_in_base = unrotate(last.orientation, datum.local_axes(last.position)[2])
    assert math.hypot(*up_in_base[:2]) < 0.003  # the map's own z is 0.016 away
