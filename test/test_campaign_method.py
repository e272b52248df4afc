"""The fault campaign's own parts, without which its figures would mean nothing."""

import functools
import math

import numpy as np
import pytest

from bench.availability import Availability, availability, shares
from bench.campaign import figures, trials
from bench.campaign_faults import KINDS, QUANTITIES, Fault, inject
from bench.campaign_scoring import Outcome
from bench.campaign_trials import Trial, draw, sound_data
from bench.campaign_visibility import sight
from kf_ros.offline import table
from kf_ros.offline.simulation import Scenario

AIDS = ("gnss_velocity", "wheel", "pose", "relative_pose", "gnss_heading", "magnetometer")
EVERYTHING = {f"{aid}_rate": 5.0 for aid in (*AIDS, "barometer")}
METRE_FIXES = {"gnss_horizontal_sigma": 0.2, "gnss_vertical_sigma": 0.4, "gnss_markov_sigma": 1.5}


@functools.cache
def simulated(trajectory, duration, **fields):
    scenario = Scenario(trajectory, duration, imu_rate=20, truth_rate=0, **fields)
    return scenario, *sound_data(scenario, ())


@pytest.mark.parametrize("name", QUANTITIES)
def test_fault_touches_only_its_quantity_and_its_time(name):
    _, sound, origin = simulated("flight", 6, **EVERYTHING)
    quantity = QUANTITIES[name]
    for kind in KINDS:
        size = quantity.sizes[0] if kind in ("step", "ramp", "noise") else 0.5
        faulty = inject(sound, Fault(name, kind, 2.0, 4.0, size), origin)
        changed = [(old, new) for old, new in zip(sound, faulty, strict=True) if old != new]
        assert len(changed) >= 8, kind
        for (t, sensor, old), (_, _, new) in changed:
            assert sensor == quantity.sensor and 2.0 <= t - sound[0][0] < 4.0
            kept = {field: getattr(old, field) for field in quantity.fields}
            assert new._replace(**kept) == old if new else kind in ("silent", "late")


@pytest.mark.parametrize("name", QUANTITIES)
def test_step_has_its_size_on_its_axis(name):
    _, sound, origin = simulated("flight", 6, **EVERYTHING)
    quantity = QUANTITIES[name]
    size, axis = quantity.sizes[0], quantity.axes[-1]
    faulty = inject(sound, Fault(name, "step", 0.0, math.inf, size, axis), origin)
    before, after = (
        quantity.read([m for _, sensor, m in events if sensor == quantity.sensor], origin)
        for events in (sound, faulty)
    )
    expected = np.diag(quantity.units)[axis]
    assert np.abs((after - before) / size - expected).max() < 1e-3


@pytest.mark.parametrize(
    ("fault", "witness", "reason"),
    [
        (Fault("gnss", "ramp", 15, math.inf, 4.0), {}, "looks like motion"),
        (Fault("gnss", "ramp", 15, math.inf, 4.0), {"pose_rate": 5.0}, "looks like motion"),
        (Fault("gnss", "ramp", 15, math.inf, 12.0), {"pose_rate": 5.0}, ""),
        (Fault("gnss", "ramp", 15, 35, 4.0), {}, "looks like motion"),
        (Fault("gnss", "step", 15, 20, 10.0), {}, ""),
        (Fault("gnss", "step", 15, 20, 0.1), {}, "own noise"),
        (Fault("gnss", "step", 0, math.inf, 20.0), {}, "from the start"),
        (Fault("gnss", "step", 0, math.inf, 20.0), {"pose_rate": 5.0}, ""),
        (Fault("gnss", "stuck", 15, 20), {}, ""),
        (Fault("gnss", "zero", 50, 60), {}, "no message"),
    ],
)
def test_fault_is_in_sight_only_if_the_data_shows_it(fault, witness, reason):
    scenario, sound, origin = simulated("multirotor", 40, **METRE_FIXES, **witness)
    seen = sight(fault, sound, inject(sound, fault, origin), origin, False, scenario)
    assert reason in seen.reason and bool(reason) == bool(seen.reason)
    assert math.isinf(seen.seen_at) if reason else fault.onset <= seen.seen_at < fault.end


def test_only_what_the_twin_lacks_accuses_and_nan_misleads():
    trial = Trial(0, Scenario(), ("imu", "gnss", "wheel"), Fault("wheel", "zero", 2.0, 9.0))
    error = np.zeros((4, 4))
    error[1, 0], error[2, 3], error[3, 2] = 4.9, -5.1, math.nan
    findings = [{"sensor": s, "new": s != "imu"} for s in ("imu", "gnss", "wheel", "")]
    outcome = Outcome(trial, None, np.arange(4.0), error, np.ones((4, 4)), 1, findings, False)
    assert outcome.blamed == {"gnss"}
    expected = {"named": 1, "blamed": 1, "misleading": 0.5, "since onset": 1, "no output": 0.2}
    assert figures([outcome]) == expected | {"less unseen": 0.5}


def test_availability_counts_from_the_first_ready_heading():
    _, sound, _ = simulated("flight", 6, **EVERYTHING)  # its fixes state 1 m
    rows = np.zeros((6, table.WIDTH))
    rows[:, table.T] = sound[0][0] + np.arange(6)
    rows[:, table.HEADING_READY] = 0, 1, 0, 0, 1, 1
    rows[:, table.SIGMA.start + 1] = 9.0, 2.9, 2.9, 3.1, math.nan, 1.0
    whole, late = availability(rows, sound), availability(rows, sound, since=4.0)
    assert whole == Availability(
        ready_after=1.0, outputs=5, not_ready=2, wide=2, either=3, coarse=2
    )
    assert late == Availability(ready_after=1.0, outputs=2, not_ready=0, wide=1, either=1, coarse=1)
    assert list(shares([whole, late]).values()) == [2 / 7, 3 / 7, 4 / 7, 3 / 7]
    assert availability(rows[:1], sound) == availability(rows[:0], sound) == Availability()


def test_a_seed_names_its_run_whatever_the_filter():
    chosen = list(trials(0, 3, sensors=["imu"], kinds=["ramp"], on="simulated"))
    assert [draw(trial.seed) for trial in chosen] == chosen
    assert [(t.fault.sensor, t.fault.kind) for t in chosen] == [("imu", "ramp")] * 3
