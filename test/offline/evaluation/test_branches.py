"""An outage that branches off a run is what a replay from the start would give. Simulated data."""

import os
import signal

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.offline import outages, table
from kf_ros.offline.evaluation.branches import branched
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.offline.trace import record
from kf_ros.settings import load

SCENARIO = Scenario(duration=16.0, imu_rate=25.0, gnss_rate=2.0, gnss_latency=0.2)
SETTINGS = load({})
NAMES = {"/imu/data": "imu", "/gps/fix": "gnss"}
EVENTS = [(t, NAMES[topic], m) for t, topic, m in simulate(SCENARIO) if topic in NAMES]
OVERLAPPING = [outages.Windows(SCENARIO.start + np.array(at), 3.0) for at in ([6.0, 12.0], [7.0])]


def run(events):
    return record(SETTINGS, events, 5.0)


@pytest.fixture(autouse=True)
def no_child_is_left(monkeypatch):
    children, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: children.append(fork()) or children[-1])
    yield
    assert children
    for pid in children:
        with pytest.raises(ChildProcessError):
            os.waitpid(pid, os.WNOHANG)


@pytest.mark.parametrize("spare_core", [False, True])
def test_each_branch_equals_a_replay_and_leaves_the_run_alone(spare_core):
    trace, branches = branched(run, EVENTS, SETTINGS, OVERLAPPING, spare_core)
    np.testing.assert_array_equal(trace.rows, run(EVENTS).rows)
    assert len(branches) == 3
    for start, rows in branches.items():
        alone = outages.Windows(np.array([start]), 3.0)
        replayed = run(outages.withheld(EVENTS, SETTINGS, alone)).rows
        within = (replayed[:, table.T] >= start) & (replayed[:, table.T] <= start + 3.0)
        np.testing.assert_array_equal(rows, replayed[within])
        assert not np.array_equal(rows, trace.rows[within])


@pytest.mark.parametrize(
    ("failure", "cause"),
    [(lambda: 1 / 0, "ZeroDivision"), (lambda: os.kill(os.getpid(), signal.SIGKILL), "killed")],
)
def test_a_branch_that_fails_is_an_error_with_its_cause(failure, cause):
    parent = os.getpid()

    def failing(events):
        trace = run(events)
        return trace if os.getpid() == parent else failure()

    with pytest.raises(InputError, match=cause):
        branched(failing, EVENTS, SETTINGS, OVERLAPPING)


def test_an_interrupt_ends_the_branch_too():
    parent = os.getpid()

    def interrupted(events):
        for received, _, _ in events:
            if received > SCENARIO.start + 6.0 and os.getpid() == parent:
                raise KeyboardInterrupt
        signal.pause()

    with pytest.raises(KeyboardInterrupt):
        branched(interrupted, EVENTS, SETTINGS, OVERLAPPING, spare_core=True)
