"""Which choices `check -o` keeps, given the outcomes of their trials."""

from types import SimpleNamespace

import numpy as np
import pytest

from kf_ros.offline import table
from kf_ros.offline.check.comparison import Burden, compared
from kf_ros.offline.check.trials import Trial
from kf_ros.offline.evaluation.passes import Drifts
from kf_ros.offline.outages import Drift
from kf_ros.sensors.findings import Finding, Level

ERRORS = np.array([1.0, 2.0, 0.5, 1.5, 3.0, 1.0, 0.7, 2.2])
LUCKY = np.array([1.3, 1.3, 1.3, 1.3, 0.4, 1.3, 1.3, 0.6])  # a smaller RMS, by two outages alone
ONE = np.array([1.0, 1.0, 1.0, 1.0, 0.1, 1.0, 1.0, 1.0])  # a smaller RMS, by one outage alone


def trial(factor=1.0, sigma=1.2, height=1.0, ready=0.5, finding=None, scored=True):
    rows = np.zeros((100, table.WIDTH))
    rows[:, table.T], rows[:, table.SIGMA_YAW] = np.arange(100), 0.05
    rows[: round(100 * ready), table.HEADING_READY] = 1
    findings = [Finding("extra", *finding, "it is so", {}, 0, 0)] if finding else []
    inspection = SimpleNamespace(findings=findings, trace=SimpleNamespace(rows=rows))
    ones = np.ones(len(ERRORS))
    level = Drift(ones, np.column_stack([factor * ERRORS, 0 * ones]), sigma * np.ones((8, 2)))
    drifts = Drifts(ones, level, sigma * ones, height * ones, ones)
    return Trial(inspection, drifts if scored else None)


def keepers(candidate, without=None):
    return {b.name for b in Burden if compared(without or trial(), candidate, b).kept}


ALL = {burden.name for burden in Burden}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"factor": 0.7}, ALL),
        ({"factor": LUCKY}, {"PRESUMED", "HARMLESS"}),
        ({"factor": ONE}, {"PRESUMED", "HARMLESS"}),
        ({"factor": 1 / ONE}, set()),
        ({"factor": 0.93}, ALL - {"CLEAR_GAIN"}),
        ({"factor": 0.93, "finding": ("undecided", Level.WARNING)}, {"PRESUMED", "HARMLESS"}),
        ({"factor": 0.93, "finding": ("left_out", Level.FAULT)}, set()),
        ({}, {"PRESUMED", "HARMLESS"}),
        ({"factor": 1.08}, {"PRESUMED"}),
        ({"factor": 1.3}, set()),
        ({"factor": 1.3, "height": 0.1, "ready": 1.0}, set()),
        ({"factor": np.nan}, set()),
        ({"height": 0.3}, ALL - {"CLEAR_GAIN"}),
        ({"ready": 1.0}, ALL - {"CLEAR_GAIN"}),
        ({"sigma": 0.7}, {"PRESUMED", "HARMLESS"}),
        ({"sigma": 0.3}, set()),
        ({"ready": 1.0, "finding": ("excluded", Level.WARNING)}, {"PRESUMED", "HARMLESS"}),
        ({"ready": 1.0, "finding": ("late_start", Level.WARNING)}, ALL - {"CLEAR_GAIN"}),
        ({"finding": ("left_out", Level.FAULT)}, set()),
    ],
)
def test_a_choice_stays_if_it_meets_its_burden(change, expected):
    assert keepers(trial(**change)) == expected


def test_one_bad_outage_without_a_sensor_is_not_enough_to_keep_it():
    outcome = compared(trial(factor=1 / ONE, sigma=4.0), trial(sigma=4.0), Burden.SENSOR)
    assert not outcome.kept
    assert outcome.text.endswith("a single outage makes that difference")


def test_a_smaller_sigma_is_a_gain_if_the_errors_stay_within_it():
    assert "SENSOR" in keepers(trial(sigma=2.0), trial(sigma=3.0))


def test_without_a_score_sensors_stay_unless_they_bring_a_fault_and_fitted_values_go():
    unscored = trial(scored=False)
    assert keepers(unscored, unscored) == {"PRESUMED", "HARMLESS", "SENSOR"}
    assert keepers(trial(scored=False, finding=("left_out", Level.FAULT)), unscored) == set()
