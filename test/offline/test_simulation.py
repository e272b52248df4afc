import dataclasses
import itertools

import numpy as np
import pymap3d
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.simulation import (
    TRAJECTORIES,
    Scenario,
    earth,
    simulate,
    truth_at,
    write_simulation,
)
from kf_ros.sensors import wire

ERRORS = [
    f.name for f in dataclasses.fields(Scenario) if f.name.endswith(("sigma", "noise", "walk"))
]
MOUNTED = {"imu_xyz": (0.8, -0.3, 0.5), "imu_rpy": (1.5, -0.2, 2.0), "antenna_xyz": (-1, 0.4, 1.5)}
ALL_STREAMS = {"wheel_rate": 20, "gnss_velocity_rate": 5, "pose_rate": 2, "imu_orientation": True}
AIDS = {
    "magnetometer_rate": 10,
    "barometer_rate": 10,
    "relative_pose_rate": 10,
    "gnss_heading_rate": 5,
}


def exact(**changes):
    return Scenario(**dict.fromkeys(ERRORS, 0.0) | changes)


def on(topic, scenario):
    return [message for _, name, message in simulate(scenario) if name == topic]


def column(messages, name):
    return np.array([getattr(message, name) for message in messages])


def point_on_vehicle(scenario, times, arm):
    truth = truth_at(scenario, times)
    rotation = Rotation.from_quat(truth.orientation)
    swing = rotation.apply(np.cross(truth.angular_velocity, arm))
    return truth.position + rotation.apply(arm), truth.velocity_map + swing, rotation


def fix_errors(scenario):
    fixes = on("/gps/fix", scenario)
    place = (column(fixes, name) for name in ("latitude", "longitude", "altitude"))
    times = column(fixes, "stamp") - scenario.gnss_delay
    antenna = point_on_vehicle(scenario, times, scenario.antenna_xyz)[0]
    return np.column_stack(pymap3d.geodetic2enu(*place, *scenario.datum)) - antenna


def integration_errors(trajectory, imu_rate):
    """The worst attitude, velocity and position error of dead reckoning on an exact IMU."""
    scenario = exact(trajectory=trajectory, duration=140, start=0.0, imu_rate=imu_rate, **MOUNTED)
    imu = on("/imu/data", scenario)
    t, gyro = column(imu, "stamp"), column(imu, "angular_velocity")
    position, velocity, map_from_base = point_on_vehicle(scenario, t, scenario.imu_xyz)
    map_from_imu = map_from_base * Rotation.from_euler("xyz", scenario.imu_rpy)

    steps = Rotation.from_rotvec((gyro[1:] + gyro[:-1]) / 2 / imu_rate).as_matrix()
    turned = itertools.accumulate(steps, np.matmul, initial=map_from_imu[0].as_matrix())
    integrated = Rotation.from_matrix(np.array(list(turned)))
    angle = (integrated.inv() * map_from_imu).magnitude().max()

    gravity = earth.gravity(earth.geodetic(position, scenario.datum), scenario.datum)
    acceleration = integrated.apply(column(imu, "acceleration")) + gravity
    v = velocity[0] + cumulative_trapezoid(acceleration, t, axis=0, initial=0)
    p = position[0] + cumulative_trapezoid(v, t, axis=0, initial=0)
    return np.array([angle, np.abs(v - velocity).max(), np.abs(p - position).max()])


# The multirotor tilts too briskly for this integrator at 100 Hz: the next test has it.
@pytest.mark.parametrize("trajectory", [name for name in TRAJECTORIES if name != "multirotor"])
def test_mounted_imu_integrates_to_the_truth(trajectory):
    assert (integration_errors(trajectory, 100) < [2e-5, 2e-3, 0.1]).all()


@pytest.mark.parametrize("trajectory", ["flight", "multirotor"])
def test_what_error_remains_is_the_second_order_integrators(trajectory):
    ratio = integration_errors(trajectory, 25) / integration_errors(trajectory, 50)
    assert ratio == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("trajectory", TRAJECTORIES)
def test_velocity_is_the_rate_of_position_for_eight_hours(trajectory):
    scenario, t = Scenario(trajectory, start=0.0), np.arange(0, 8 * 3600, 6.0)
    rate = (truth_at(scenario, t + 0.005).position - truth_at(scenario, t - 0.005).position) / 0.01
    truth = truth_at(scenario, t)
    assert np.abs(rate - truth.velocity_map).max() < 1e-4
    assert (np.abs(truth.velocity_base[:, 1:]).max() > 1e-6) == (
        trajectory in ("flight", "multirotor")
    )
    if trajectory not in ("highway", "straight"):
        assert np.abs(truth.position).max() < 3000


@pytest.mark.parametrize("trajectory", TRAJECTORIES)
def test_run_starts_at_the_origin_on_the_given_heading(trajectory):
    truth = truth_at(Scenario(trajectory, heading=2.0), 1.7e9)
    assert truth.position == pytest.approx(0, abs=1e-6)
    assert Rotation.from_quat(truth.orientation).as_euler("ZYX")[0, 0] == pytest.approx(2, abs=3e-3)


def test_highway_follows_the_ellipsoid_and_feels_level():
    scenario = exact(trajectory="highway", duration=3600, imu_rate=1, gnss_rate=0.1, truth_rate=0)
    end = truth_at(scenario, scenario.start + 3600).position[0]
    assert np.hypot(*end[:2]) > 100e3 and end[2] < -800
    assert column(on("/gps/fix", scenario), "altitude") == pytest.approx(450, abs=1e-3)
    assert np.abs(column(on("/imu/data", scenario), "acceleration")[-770:, :2].mean(0)).max() < 5e-3


@pytest.mark.parametrize(("latitude", "gravity"), [(0, 9.78033), (45, 9.80620), (-90, 9.83218)])
def test_imu_at_rest_feels_normal_gravity(latitude, gravity):
    imu = on("/imu/data", exact(trajectory="rest", duration=0.1, datum=(latitude, 20, 0)))
    assert imu[0].acceleration == pytest.approx((0, 0, gravity), abs=1e-5)
    assert imu[0].orientation_covariance[0] == -1


def test_exact_sensors_measure_the_truth():
    s = exact(duration=30, gnss_delay=0.3, wheel_scale=1.05, **MOUNTED, **ALL_STREAMS)
    assert np.abs(fix_errors(s)).max() < 1e-4

    velocities = on("/gps/vel", s)
    antenna = point_on_vehicle(s, column(velocities, "stamp") - 0.3, s.antenna_xyz)[1]
    assert column(velocities, "linear") == pytest.approx(antenna, abs=2e-3)

    wheels = on("/wheel/odom", s)
    truth = truth_at(s, column(wheels, "stamp"))
    assert column(wheels, "linear") == pytest.approx(1.05 * truth.velocity_base, abs=1e-5)
    assert column(wheels, "angular") == pytest.approx(truth.angular_velocity * [0, 0, 1], abs=1e-5)

    for messages in (on("/pose", s), on("/truth", s)):
        truth = truth_at(s, column(messages, "stamp"))
        assert column(messages, "position") == pytest.approx(truth.position, abs=1e-5)
        assert column(messages, "orientation") == pytest.approx(truth.orientation, abs=1e-5)

    imu = on("/imu/data", s)[-1]
    expected = point_on_vehicle(s, imu.stamp, s.imu_xyz)[2] * Rotation.from_euler("xyz", s.imu_rpy)
    assert (Rotation.from_quat(imu.orientation).inv() * expected).magnitude() < 1e-4


def test_imu_noise_and_bias_walk_have_the_stated_densities():
    imu = on("/imu/data", exact(trajectory="rest", gyro_noise=0.002, accel_bias_walk=0.01))
    assert column(imu, "angular_velocity").std(0) == pytest.approx(0.02, rel=0.03)
    assert imu[0].angular_velocity_covariance[0] == pytest.approx(0.02**2)
    steps = np.diff(column(imu, "acceleration"), axis=0)
    assert steps.std(0) == pytest.approx(0.001, rel=0.03)
    assert np.abs(steps).max() < 0.006


def test_initial_bias_and_scale_error_have_the_stated_spread():
    errors = {"gyro_bias_sigma": 0.01, "scale_sigma": 0.02, "gnss_rate": 0, "truth_rate": 0}
    runs = (exact(trajectory="rest", duration=0.001, seed=n, **errors) for n in range(100))
    imu = [on("/imu/data", run)[0] for run in runs]
    assert column(imu, "angular_velocity").std() == pytest.approx(0.01, rel=0.15)
    assert column(imu, "acceleration")[:, 2].std() == pytest.approx(0.02 * 9.81, rel=0.25)


def test_fix_errors_have_the_stated_size_and_memory():
    quiet = {"duration": 2000, "imu_rate": 0, "truth_rate": 0}
    assert fix_errors(Scenario(**quiet)).std(0) == pytest.approx([1, 1, 2], rel=0.03)
    markov = fix_errors(exact(gnss_markov_sigma=3, gnss_markov_time=2, **quiet))
    assert markov.std() == pytest.approx(3, rel=0.06)
    assert (markov[10:] * markov[:-10]).mean() / markov.var() == pytest.approx(1 / np.e, abs=0.05)


def test_fixes_can_withhold_their_covariance():
    fix = on("/gps/fix", Scenario(duration=1, gnss_reports_covariance=False))[0]
    assert fix.covariance_type == 0 and not any(fix.covariance)


def test_late_fixes_come_in_order_of_receipt_and_stop_in_outages():
    scenario = Scenario(duration=50, gnss_latency=0.35, outages=((10, 5),), **ALL_STREAMS)
    stream = list(simulate(scenario))
    assert (np.diff([received for received, _, _ in stream]) >= 0).all()
    for received, topic, message in stream:
        is_gnss = topic.startswith("/gps")
        assert abs(received - message.stamp - 0.35 * is_gnss) < 1e-6
        assert not (is_gnss and 10 <= message.stamp - scenario.start < 15)
    assert len(on("/gps/fix", scenario)) == 249 - 25


def test_seed_alone_decides_the_noise():
    short = Scenario(duration=2, seed=4)
    imu = on("/imu/data", short)
    assert imu == on("/imu/data", Scenario(duration=3, seed=4, wheel_rate=9))[: len(imu)]
    assert imu != on("/imu/data", Scenario(duration=2, seed=5))
    assert short.initial_heading != Scenario(seed=5).initial_heading


def test_aids_leave_the_other_streams_as_they_were():
    before = list(simulate(Scenario(duration=3, **ALL_STREAMS)))
    topics = {topic for _, topic, _ in before}
    after = simulate(Scenario(duration=3, **ALL_STREAMS, **AIDS))
    assert [event for event in after if event[1] in topics] == before


def test_aids_reach_the_bag(tmp_path):
    scenario = Scenario(duration=1, start=5.0, **AIDS)
    write_simulation(scenario, tmp_path / "bag.db3")
    with Bag(tmp_path / "bag.db3") as bag:
        for topic in ("/imu/mag", "/baro", "/relative_pose", "/gps/heading"):
            kind = bag.topics[topic].message_type
            read = [wire.decode(kind, data)[1:] for _, _, data in bag.messages([topic])]
            assert read == [message[1:] for message in on(topic, scenario)] != []


def test_magnetometer_reads_the_field_and_the_iron_on_the_imus_axes():
    s = exact(trajectory="flight", duration=20, hard_iron=(5e-6, 0, -2e-6), **MOUNTED, **AIDS)
    readings = on("/imu/mag", s)
    map_from_base = point_on_vehicle(s, column(readings, "stamp"), s.imu_xyz)[2]
    map_from_imu = map_from_base * Rotation.from_euler("xyz", s.imu_rpy)
    field = map_from_imu.apply(column(readings, "field") - s.hard_iron)
    assert np.abs(field - s.magnetic_field).max() < 1e-8
    assert readings[0].frame == "imu_link"


@pytest.mark.parametrize(("altitude", "pascals"), [(0, 101325), (1000, 89875), (5000, 54020)])
def test_barometer_follows_the_standard_atmosphere(altitude, pascals):
    s = exact(trajectory="rest", duration=1, datum=(10, 20, altitude - 60), **AIDS)
    assert on("/baro", s)[0].pressure == pytest.approx(pascals, abs=1)


def test_barometer_states_its_noise_and_drifts_as_given():
    quiet = {"trajectory": "rest", "duration": 600, "imu_rate": 0, "barometer_rate": 10}
    noisy = on("/baro", exact(barometer_sigma=0.5, **quiet))
    assert column(noisy, "pressure").var() == pytest.approx(noisy[0].variance, rel=0.06)
    drifting = column(on("/baro", exact(barometer_walk=0.5, **quiet)), "pressure")
    assert np.diff(drifting).var() * 10 == pytest.approx(noisy[0].variance, rel=0.06)


def test_relative_pose_is_the_motion_since_its_last_restart():
    s = exact(trajectory="flight", duration=500, imu_rate=0, relative_pose_restart=300, **AIDS)
    poses = on("/relative_pose", s)
    for life in (poses[:3000], poses[3000:]):
        position, _, rotation = point_on_vehicle(s, column(life, "stamp"), (0, 0, 0))
        back = Rotation.from_euler("z", -rotation[0].as_euler("ZYX")[0])
        assert np.abs(column(life, "position") - back.apply(position - position[0])).max() < 1e-4
        turn = Rotation.from_quat(column(life, "orientation")) * (back * rotation).inv()
        assert turn.magnitude().max() < 1e-6


def test_relative_pose_drifts_with_travel_and_not_at_rest():
    drifting = {"relative_pose_position_walk": 0.1, "relative_pose_rate": 10, "imu_rate": 0}
    moving = column(on("/relative_pose", exact(trajectory="straight", **drifting)), "position")
    assert np.diff(moving, axis=0).std(0) == pytest.approx(0.1, rel=0.1)
    assert not column(on("/relative_pose", exact(trajectory="rest", **drifting)), "position").any()


def test_gnss_heading_lies_along_the_antennas_and_stops_in_outages():
    s = exact(trajectory="spin", duration=20, gnss_heading_offset=-1.5, outages=((5, 2),), **AIDS)
    headings = on("/gps/heading", s)
    assert len(headings) == 101 - 10
    map_from_base = point_on_vehicle(s, column(headings, "stamp"), (0, 0, 0))[2]
    line = map_from_base.inv() * Rotation.from_quat(column(headings, "orientation"))
    assert np.abs(line.as_rotvec() - [0, 0, -1.5]).max() < 1e-5


def test_multirotor_feels_only_thrust_and_drag_and_lands_where_it_can_take_off():
    s = exact(trajectory="multirotor", duration=93, imu_rate=10)
    imu = on("/imu/data", s)
    truth = truth_at(s, column(imu, "stamp"))
    drag = Rotation.from_quat(truth.orientation).inv().apply(truth.velocity_map * [-0.3, -0.3, 0])
    assert np.abs(column(imu, "acceleration") - drag)[:, :2].max() < 0.01
    assert truth.position[:, 2].max() > 10
    assert truth.position[:, 2].min() == pytest.approx(0, abs=1e-6)
    assert truth.position[-1, 2] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("trajectory", "sigma"), [("mower", 0.25), ("multirotor", 1.5)])
def test_vehicle_shakes_in_motion_and_not_at_rest(trajectory, sigma):
    smooth = exact(trajectory=trajectory, duration=16)
    shaken = dataclasses.replace(smooth, vibration_sigma=None)
    with_it, without = (column(on("/imu/data", s), "acceleration") for s in (shaken, smooth))
    assert np.abs(with_it - without)[:390].max() < 1e-6
    assert (with_it - without)[700:].std(0) == pytest.approx(sigma, rel=0.12)


def test_a_year_long_run_is_made_lazily():
    assert len(list(itertools.islice(simulate(Scenario(duration=3e7)), 10))) == 10


@pytest.mark.parametrize(
    "bad",
    [
        {"trajectory": "loop"},
        {"duration": 0},
        {"duration": 1e10},
        {"seed": -1},
        {"imu_rate": float("nan")},
        {"datum": (91, 0, 0)},
        {"imu_xyz": (1, 2)},
        {"outages": (10, 5)},
    ],
)
def test_bad_scenario_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Scenario(**bad)
