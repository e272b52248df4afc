"""The rule itself: prices, charges, sleeping and waking."""

import ast
from pathlib import Path

import numpy as np
import pytest

from bench import ablation
from kf_ros.estimator import Estimator, integrity
from kf_ros.estimator.integrity.explanation import Explanation, Suspicion
from kf_ros.estimator.integrity.likelihood import ORDINARY, Fit
from kf_ros.models.faults import Fault, Price
from kf_ros.settings import load
from support.driving import moved_north, spoiled
from support.situations import about, assert_honest, forward, robot, run

MILD = Fault("mild", ("speed",), Price(5.0, 0.3), leaves_out=True).of("a", {})
GRAVE = Fault("grave", ("speed",), Price(9.0, 0.3), leaves_out=True).of("a", {})
OTHER = Fault("other", ("speed",), Price(7.0, 0.3), leaves_out=True).of("b", {})


def challengers(estimator):
    return len(estimator._timeline.main.contest.challengers)


def test_fault_in_place_of_another_pays_the_difference():
    leader = Explanation(None, {MILD: Suspicion(0.0)})
    assert leader.price_of({GRAVE}) == 4.0
    assert leader.price_of({MILD, OTHER}) == 7.0
    assert leader.price_of(set()) == 0.0


def test_leaving_a_source_out_gains_only_what_a_fault_would_cost():
    sound, wild = Fit(2.0, -8.0, 2), Fit(18.0, -8.0, 2)
    assert sound.charge(None) == sound.cost
    assert wild.cost - wild.charge(None) == pytest.approx((18.0 - 2 - ORDINARY) / 2)


def test_vague_filter_never_gains_on_sound_data_and_loses_little():
    best, vague = Fit(2.0, -8.0, 2), Fit(0.1, 0.0, 2)
    assert best.cost < best.charge(vague) < best.cost + 0.2 * (vague.cost - best.cost)
    assert best.charge(vague._replace(believed=False)) > best.charge(None)


def test_challengers_sleep_on_a_sound_robot_and_again_after_a_fault():
    simulated, counts = robot(duration=55), {}
    at = {t: lambda e, t=t: counts.update({t: challengers(e)}) for t in (5, 13, 17, 54)}
    run(simulated, spoiled(simulated, "wheel", forward(lambda v: 2 * v), 14, 18), at=at)
    assert (counts[5], counts[13], counts[54]) == (0, 0, 0) and counts[17] > 0


def test_slow_computer_drops_lying_wheels_with_few_challengers_and_names_nobody():
    simulated, counts = robot(duration=32), []
    at = {t / 2: lambda e: counts.append(challengers(e)) for t in range(28, 60)}
    at[1] = lambda e: setattr(e.present_run.timeline, "frugal", True)
    result = run(simulated, spoiled(simulated, "wheel", forward(lambda v: -v), 14, 19), at=at)
    assert 0 < max(counts) <= 4 and result.worst(16) < 0.3
    assert not about(result, "gnss") and "excluded" not in about(result, "wheel")


def test_computer_that_falls_behind_during_a_fault_drops_the_surplus_challengers():
    simulated, counts = robot(duration=22), {}
    at = {t: lambda e, t=t: counts.update({t: challengers(e)}) for t in (14.8, 15.1)}
    at[14.82] = lambda e: setattr(e.present_run.timeline, "frugal", True)
    result = run(simulated, spoiled(simulated, "wheel", forward(lambda v: -v), 14, 19), at=at)
    assert counts[15.1] <= 4 < counts[14.8] and result.worst(16) < 0.3


def test_late_messages_during_a_fault_change_no_verdict():
    simulated = robot(gnss_latency=0.4)
    result = run(simulated, spoiled(simulated, "wheel", forward(lambda v: 0.0), 14, 30))
    assert "excluded" in about(result, "wheel") and not about(result, "gnss")
    assert result.worst(16) < 0.3


def test_passing_fault_of_the_imu_leaves_its_biases_as_they_were():
    def jolted(m):
        return m._replace(angular_velocity=tuple(np.add(m.angular_velocity, (0.3, 0, 0)).tolist()))

    simulated, bias = robot(wheel_rate=0.0, duration=22), {}
    at = {t: lambda e, t=t: bias.update({t: e.report()["gyro_bias_x"]}) for t in (12.9, 21)}
    run(simulated, spoiled(simulated, "imu", jolted, 13, 14), at=at)
    assert bias[21] == pytest.approx(bias[12.9], abs=1e-3)


def test_step_is_covered_until_the_fixes_step_back():
    simulated = robot(duration=50)
    result = run(simulated, spoiled(simulated, "gnss", moved_north(2.0), 26, 38))
    sigma = np.sqrt(result.column("pose_covariance")[:, 1, 1])
    assert result.worst(35, 38) > 1.8 and sigma[(result.t > 35) & (result.t < 38)].min() > 0.6
    assert result.worst(46) < 0.1 and sigma[-1] < 0.1


def test_fixes_that_run_off_are_covered_after_the_filter_has_followed_them():
    def running_off(m):
        return moved_north(3.0 * (m.stamp - simulated.start - 25))(m)

    simulated = robot("multirotor", wheel_rate=0.0, duration=45)
    stream = spoiled(simulated, "gnss", running_off, 25)
    result = run(simulated, stream, {"platform": "generic"})
    assert result.worst(40) > 40.0
    assert_honest(result, 30)


def test_fixes_and_velocity_of_one_receiver_do_not_convict_the_imu():
    def tilted(m):
        return m._replace(acceleration=tuple(np.add(m.acceleration, (2.0, -2.0, 0.0)).tolist()))

    simulated = robot("drive", wheel_rate=0, gnss_velocity_rate=5.0, duration=45)
    result = run(simulated, spoiled(simulated, "imu", tilted, 25))
    assert not about(result, "imu") and result.worst(30) < 1.5


def test_integrity_imports_nothing_of_the_estimator_around_it():
    for path in Path(integrity.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kf_ros.estimator"):
                assert node.module.startswith("kf_ros.estimator.integrity"), path


def test_fitting_changes_the_prices_that_an_estimator_gets_and_puts_them_back():
    pytest.importorskip("mujoco")
    from bench import prices

    def slip():
        faults = Estimator(load({"sensors": "imu wheel"}))._model.faults
        return next(fault.price for fault in faults if fault.name == "slip")

    before = slip()
    with prices.changed({"Wheels": prices.Change(2.0, 3.0)}):
        assert slip() == (before.begin + 2.0, 3.0 * before.per_second)
    assert slip() == before


@pytest.mark.slow
def test_ablation_switches_a_feature_off():
    assert ablation.error("slow_error", 2) != ablation.error("", 2)


@pytest.mark.parametrize("feature", ablation.FEATURES)
def test_each_feature_of_the_ablation_still_exists(feature):
    off = ablation.FEATURES[feature]
    assert load({"sensors": "imu gnss wheel", **off.parameters}).unknown == {}
    for name, value in off.replaced.items():
        with ablation.patch(name, value) as replacement:
            assert replacement is value
