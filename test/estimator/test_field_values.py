"""Values that real drivers send."""

import math

import numpy as np
import pytest

from kf_ros.models.geometry import unrotate
from kf_ros.offline.simulation import truth_at
from support.driving import drive, messages, scenario, setting, spoiled

DRIVE = scenario(duration=30.0, imu_orientation=True, wheel_rate=10.0, gnss_velocity_rate=5.0)
POSED = scenario(duration=15.0, pose_rate=5.0, wheel_rate=10.0, gnss_velocity_rate=5.0)
EVERYTHING = "imu gnss wheel gnss_velocity pose"
ABSENT = (-1.0,) + (0.0,) * 8
WITH_YAW = {"imu__fuse": "roll pitch yaw"}


@pytest.fixture(scope="module")
def clean():
    return drive(DRIVE)


def assert_same_track(run, other, tolerance=1e-6):
    np.testing.assert_allclose(run.column("position"), other.column("position"), atol=tolerance)


def scaled(field, factor):
    return lambda m: m._replace(**{field: tuple(factor * v for v in getattr(m, field))})


def test_clean_data_draws_no_complaint(clean):
    clean.assert_sound()
    assert not clean.complaints()
    assert clean.worst(since=15) < 2.5


@pytest.mark.parametrize(
    "change",
    [
        setting(orientation=(0.0,) * 4),
        setting(orientation=(math.nan,) * 4),
        setting(orientation_covariance=ABSENT),
    ],
)
def test_absent_orientation_is_not_used_but_the_samples_are(change):
    run = drive(DRIVE, spoiled(DRIVE, "imu", change), **WITH_YAW)
    assert set(run.counts("imu")) == {"accepted"}
    assert run.estimator.channels["imu"].orientation_tally.outcomes["accepted"] == 0
    assert "imu/data" in run.said("no_orientation").text
    assert run.worst(since=15) < 2.0


def test_quaternion_of_any_norm_is_normalised():
    run = drive(DRIVE, spoiled(DRIVE, "imu", scaled("orientation", 16384.0)), **WITH_YAW)
    assert_same_track(run, drive(DRIVE, **WITH_YAW))
    assert run.worst_yaw(since=2) < 0.1


@pytest.mark.parametrize(
    ("field", "part"),
    [("angular_velocity_covariance", "gyro"), ("acceleration_covariance", "accelerometer")],
)
def test_data_flagged_absent_is_said_and_an_option_uses_it(clean, field, part):
    stream = spoiled(DRIVE, "imu", setting(**{field: ABSENT}))
    run = drive(DRIVE, stream)
    run.assert_sound()
    assert run.said(f"flagged_{part}").remedy == {"imu.use_flagged_data": True}
    assert set(run.counts("imu")) == {"flagged_absent"}
    assert_same_track(drive(DRIVE, stream, imu__use_flagged_data=True), clean)


@pytest.mark.parametrize(
    "change", [setting(covariance=(0.0,) * 9), setting(covariance=(1e-9,) * 9, covariance_type=0)]
)
def test_fix_without_covariance_gets_the_configured_one(change):
    run = drive(DRIVE, spoiled(DRIVE, "gnss", change), gnss__R=[4.0, 4.0, 9.0])
    assert_same_track(run, drive(DRIVE, gnss__R=[4.0, 4.0, 9.0], gnss__force_R=True))
    assert "gnss.R" in run.said("no_covariance").text


def covariance(size, entries):
    C = np.eye(size)
    for (row, column), value in entries.items():
        C[row, column] = value
    return tuple(C.ravel().tolist())


@pytest.mark.parametrize(
    ("sensor", "field", "size"),
    [
        ("gnss", "covariance", 3),
        ("gnss_velocity", "covariance", 6),
        ("wheel", "twist_covariance", 6),
        ("pose", "covariance", 6),
    ],
)
@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({(0, 0): -1.0}, "negative"),
        ({(0, 1): 0.5}, "not symmetric"),
        ({(0, 1): 2.0, (1, 0): 2.0}, "not positive definite"),
        ({(0, 0): math.nan}, "not finite"),
    ],
)
def test_broken_covariance_gives_way_to_r_and_is_said(sensor, field, size, entries, cause):
    given = {"sensors": f"imu {sensor}", "wheel__fuse": "vx vy"}
    stream = spoiled(POSED, sensor, setting(**{field: covariance(size, entries)}))[:400]
    run = drive(POSED, stream, **given)
    assert cause in run.said("bad_covariance").text
    assert f"{sensor}.R" in run.said("bad_covariance").text
    forced = drive(POSED, stream, **given, **{f"{sensor}__force_R": True})
    assert_same_track(run, forced)


@pytest.mark.parametrize("huge", [1e308, math.inf, 1e6])
def test_axes_with_a_huge_variance_are_ignored(huge):
    def change(odometry):
        C = np.diag([odometry.twist_covariance[0], *[huge] * 5])
        linear = (odometry.linear[0], 5.0, -5.0)
        return odometry._replace(linear=linear, twist_covariance=tuple(C.ravel().tolist()))

    stream = spoiled(POSED, "wheel", change)
    run = drive(POSED, stream, sensors="imu gnss wheel", wheel__fuse="vx vy vz wx wy wz")
    assert_same_track(run, drive(POSED, sensors="imu gnss wheel"))


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300])
@pytest.mark.parametrize(
    ("sensor", "field"),
    [
        ("imu", "acceleration"),
        ("imu", "angular_velocity"),
        ("gnss", "latitude"),
        ("gnss", "longitude"),
        ("wheel", "linear"),
        ("gnss_velocity", "linear"),
        ("pose", "position"),
    ],
)
def test_value_that_is_no_number_is_skipped(sensor, field, bad):
    def change(message):
        old = getattr(message, field)
        return message._replace(**{field: (bad, *old[1:]) if isinstance(old, tuple) else bad})

    run = drive(POSED, spoiled(POSED, sensor, change, since=8, until=8.25), sensors=EVERYTHING)
    run.assert_sound()
    assert run.said("invalid_value").sensor == sensor
    only_a_component = sensor in ("gnss_velocity", "pose")
    assert (run.counts(sensor)["invalid_value"] == 0) == only_a_component
    assert run.worst(since=3) < 0.5


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (setting(status=-1, latitude=math.nan, longitude=math.nan), "no_fix"),
        (setting(status=-1, latitude=47.0, longitude=8.0), "no_fix"),
        (setting(status=-2, latitude=0.0, longitude=0.0), "no_fix"),
        (setting(latitude=0.0, longitude=0.0, altitude=0.0), "invalid_value"),
        (setting(latitude=4724.0), "invalid_value"),
    ],
)
def test_fix_that_is_none_is_skipped_and_never_the_datum(change, reason):
    run = drive(DRIVE, spoiled(DRIVE, "gnss", change, until=2.9), datum="")
    assert run.counts("gnss")[reason] == 15
    assert run.estimator.earth.datum.origin[:2] == pytest.approx(DRIVE.datum[:2], abs=1e-4)
    assert run.worst(since=10) < 6.0  # the datum is a fix, with a fix's error


def test_wild_first_fix_is_not_the_datum():
    run = drive(DRIVE, spoiled(DRIVE, "gnss", setting(latitude=47.5), until=0.1), datum="")
    assert run.estimator.earth.datum.origin[0] == pytest.approx(DRIVE.datum[0], abs=1e-4)


def test_unknown_status_is_said_and_an_option_accepts_it(clean):
    stream = spoiled(DRIVE, "gnss", setting(status=-2))
    run = drive(DRIVE, stream)
    assert run.said("unknown_status").remedy == {"gnss.accept_unknown_status": True}
    assert not run.column("anchored").any()
    assert_same_track(drive(DRIVE, stream, gnss__accept_unknown_status=True), clean)


def test_fix_without_altitude_is_fused_horizontally():
    long = scenario(duration=120.0)
    run = drive(long, spoiled(long, "gnss", setting(altitude=math.nan)))
    run.assert_sound()
    assert set(run.counts("gnss")) == {"accepted"}
    assert run.worst(since=15) < 2.5
    assert np.abs(run.errors[:, 2]).max() < 30.0
    assert run.estimates[-1].pose_covariance[2, 2] > 100.0


def without_gravity(imu):
    orientation = truth_at(DRIVE, np.array([imu.stamp])).orientation[0]
    weight = unrotate(orientation, (0.0, 0.0, 9.80665))
    force = tuple(np.subtract(imu.acceleration, weight).tolist())
    return imu._replace(acceleration=force, orientation=tuple(orientation.tolist()))


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (scaled("acceleration", 1 / 9.80665), "accel_units", "in g"),
        (scaled("acceleration", 1000 / 9.80665), "accel_units", "not in m/s²"),
        (without_gravity, "gravity_removed", "gravity is already removed"),
        (scaled("angular_velocity", 180 / math.pi), "gyro_units", "degrees per second"),
    ],
)
def test_wrong_units_are_said_and_the_remedy_works(change, code, words):
    stream = spoiled(DRIVE, "imu", change)
    run = drive(DRIVE, stream)
    run.assert_sound()
    finding = run.said(code)
    assert words in finding.text
    mended = drive(DRIVE, stream, **finding.remedy)
    assert not mended.complaints()
    assert mended.worst(since=15) < 2.5


def test_units_can_be_mended_live():
    long = scenario(duration=60.0)
    stream = spoiled(long, "imu", scaled("acceleration", 1 / 9.80665))
    run = drive(long, stream, at={15: lambda e: e.reconfigure({"imu.accel_scale": 9.80665})})
    run.assert_sound()
    assert run.worst(since=25) < 3.5  # the heading is still being found
    assert run.worst(since=30) < 3.0
    assert not run.estimator.findings.active()


def test_overconfident_fixes_are_said_and_not_believed():
    stream = spoiled(DRIVE, "gnss", setting(covariance=tuple((1e-4 * np.eye(3)).ravel().tolist())))
    run = drive(DRIVE, stream)
    assert run.said("overconfident").remedy["gnss.R"][0] == pytest.approx(1.0, rel=0.7)
    assert run.worst(since=20) < 3.0


def test_wheel_odometry_without_a_twist_is_said_and_not_taken_for_a_standstill():
    def pose_only(odometry):
        truth = truth_at(DRIVE, np.array([odometry.stamp]))
        pose = {"position": tuple(truth.position[0]), "orientation": tuple(truth.orientation[0])}
        return odometry._replace(**pose, linear=(0.0,) * 3, angular=(0.0,) * 3)

    run = drive(DRIVE, spoiled(DRIVE, "wheel", pose_only), sensors="imu gnss wheel")
    assert "twist" in run.said("no_twist").text
    assert run.worst(since=20) < 2.5


def test_bytes_that_are_no_message_are_counted():
    def send(estimator):
        estimator.receive_bytes("imu", "sensor_msgs/msg/Imu", b"\0\1\0\0\1", DRIVE.start + 1)

    run = drive(DRIVE, messages(DRIVE)[:200], at={1: send})
    assert run.counts("imu")["malformed"] == 1
    assert run.said("malformed")
