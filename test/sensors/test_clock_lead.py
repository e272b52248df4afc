"""Stamps that are a little ahead of their receipt."""

import math

import numpy as np
import pytest

from kf_ros.sensors.clock import SensorClock
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import load
from kf_ros.settings.components import DEFAULT_VARIANCE
from support.driving import spoiled
from support.situations import remedies, robot, run

START = 1.7e9


def said(rates, lead, receipt=lambda t: t, seconds=20):
    """The findings on sensors with these rates. `lead(name, t)` is how far a stamp is ahead."""
    findings, clocks, random = Findings(), [], np.random.default_rng(0)
    sensors, events = load({"sensors": " ".join(rates)}).sensors, []
    for index, sensor in enumerate(sensors):
        clocks.append(SensorClock(findings, 2.0, clocks))
        for t in np.arange(0.0, seconds, 1 / rates[sensor.name]).tolist():
            events.append((receipt(t + random.uniform(0.001, 0.01)), t, index))
    for received, t, index in sorted(events):
        stamp = START + t + lead(sensors[index].name, t)
        clocks[index].stamp(sensors[index], stamp, START + received)
    return findings.all()


@pytest.mark.parametrize("kind", DEFAULT_VARIANCE)
@pytest.mark.parametrize(("lead", "level"), [(0.12, Level.WARNING), (0.45, Level.FAULT)])
def test_lead_of_any_sensor_is_named_with_its_offset(kind, lead, level):
    (finding,) = said({kind: 1} | {"imu": 100}, lambda name, t: lead * (name == kind))
    assert (finding.sensor, finding.code, finding.level) == (kind, "clock_offset", level)
    assert finding.remedy == {f"{kind}.time_offset": pytest.approx(-lead, abs=0.01)}


def test_clock_that_creeps_ahead_is_named():
    (finding,) = said({"imu": 50}, lambda name, t: 0.002 * t, seconds=100)
    assert finding.remedy["imu.time_offset"] == pytest.approx(-0.2, abs=0.01)


@pytest.mark.parametrize("tick", [0.001, 0.025, 0.1, 0.2])
@pytest.mark.parametrize("rates", [{"imu": 100, "gnss": 1}, {"wheel": 10}, {"gnss": 5}], ids=str)
@pytest.mark.parametrize("late", [0, 1], ids=["the last tick", "the tick before"])
def test_receipts_by_a_clock_that_moves_in_ticks_are_no_lead(tick, rates, late):
    assert not said(rates, lambda name, t: 0.0, lambda t: (math.floor(t / tick) - late) * tick)


def test_lead_shows_through_a_clock_that_moves_in_ticks():
    (finding,) = said({"imu": 100}, lambda name, t: 0.3, lambda t: math.ceil(t * 10) / 10)
    assert finding.code == "clock_offset"


@pytest.mark.parametrize(
    "lead",
    [lambda name, t: 0.05, lambda name, t: -0.4, lambda name, t: 0.15 * (5 < t < 7)],
    ids=["slight", "late", "passing"],
)
def test_harmless_stamps_are_not_named(lead):
    assert not said({"imu": 100, "gnss": 5}, lead)


def test_clock_that_steps_ahead_is_given_no_constant_offset():
    assert [f.code for f in said({"imu": 100}, lambda name, t: 0.3 * (t > 5))] == ["clock_step"]


def test_remedy_ends_the_finding_for_a_board_that_stamps_the_imu_and_the_wheels():
    def ahead(message):
        return message._replace(stamp=message.stamp + 0.3)

    simulated = robot(duration=14, gnss_rate=0, heading=0.0, imu_rate=25)
    stream = spoiled(simulated, "wheel", ahead, stream=spoiled(simulated, "imu", ahead))
    first = run(simulated, stream)
    sound = run(simulated).worst_yaw(3)
    assert first.complaints() == {"clock_offset"} and first.worst_yaw(3) < sound + math.radians(2)
    mended = run(simulated, stream, remedies(first, "imu") | remedies(first, "wheel"))
    assert not mended.complaints()
    assert mended.worst_yaw(3) == pytest.approx(sound, abs=0.005)
