"""One run of a sound robot, scored against the truth beside its baseline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.availability import Availability, availability
from bench.campaign_scoring import FREQUENCY, MISLEADING, estimate
from bench.sound_baselines import baseline, moved
from bench.sound_kits import EPOCH, Kit, parameters
from bench.sound_sensors import messages
from bench.sound_tracks import Track
from kf_ros.offline import replay, table
from kf_ros.offline.outages import rms
from kf_ros.offline.sources import Event
from kf_ros.settings.values import Array

HARM = 1.25  # times the error without the filter, or without a sensor
WRONG_HEADING, WRONG_FOR = math.radians(20.0), 2.0  # rad and s
_SETTLING = 3.0  # s that are not scored, in which the filter may wait for its first fixes
_FRESH = 0.05  # s after its arrival for which a baseline's pose is compared with an output
_PERIOD = 2.0  # s between the lines of one run's errors


class Data(NamedTuple):
    """All that a run needs."""

    events: list[Event]
    parameters: dict[str, Any]
    truth: Track
    kit: Kit


class Score(NamedTuple):
    """A scored run. Arrays have a row for each tick, and the columns x, y and heading."""

    t: Array  # s since the start
    error: Array  # of the latest output; infinite before the first
    sigma: Array
    ready: Array
    baseline: str
    baseline_error: Array  # NaN where it has no fresh pose, or no heading
    reckons: bool  # nothing bounds the error, which grows from the start
    way: float  # m that the robot has travelled
    available: Availability
    findings: list[dict[str, Any]]  # see `replay.describe`

    @property
    def position(self) -> float:
        """The filter's horizontal error, m RMS, at the ticks at which the baseline is fresh."""
        return rms(np.hypot(*self.error[np.isfinite(self.baseline_error[:, 0]), :2].T))

    @property
    def baseline_position(self) -> float:
        """The baseline's, at the same ticks."""
        distance = np.hypot(*self.baseline_error[:, :2].T)
        return rms(distance[np.isfinite(distance)])

    @property
    def ratio(self) -> float:
        """The filter's error over the baseline's."""
        return self.position / self.baseline_position

    @property
    def heading(self) -> float:
        """The heading's error while it is ready, degrees RMS; NaN if it never is."""
        return math.degrees(rms(self.error[self.ready, 2])) if self.ready.any() else math.nan

    @property
    def wrong_heading(self) -> float:
        """Seconds of `heading_ready` over a heading that is 20° off.

        In dead reckoning that is 20° beyond the baseline's error, which no filter can know of.
        """
        excused = np.nan_to_num(np.abs(self.baseline_error[:, 2])) * self.reckons
        wrong = np.abs(self.error[:, 2]) > WRONG_HEADING + excused
        return float(np.sum(self.ready & wrong)) / FREQUENCY

    @property
    def over_sigma(self) -> float:
        """The error in x and y over its published sigma, RMS. An honest filter has about 1."""
        return rms((self.error / self.sigma)[:, :2].ravel())

    @property
    def misleading(self) -> float:
        """The share of the ticks that are over 5 sigma off in x, y or heading."""
        return float(np.mean(~(np.abs(self.error) <= MISLEADING * self.sigma).all(axis=1)))

    @property
    def complaints(self) -> list[str]:
        """The warnings and faults, as `sensor.code`."""
        found = (f for f in self.findings if f["level"] in ("warning", "fault"))
        return sorted({f"{f['sensor']}.{f['code']}".lstrip(".") for f in found})


def sense(truth: Track, kit: Kit) -> Data:
    """The run of this kit along this track."""
    return Data(messages(truth, kit), parameters(kit, truth.imu_xyz), truth, kit)


def score(data: Data, extra: Mapping[str, Any] | None = None) -> Score:
    """Run the filter, with `extra` over the user's parameters.

    Those of `extra` for a sensor that the kit lacks are dropped. With no reference in the map, the
    estimate and the baseline are each laid on the truth where the scoring begins.
    """
    events, given, truth, kit = data
    known = {"inertial", *kit.sensors}
    extra = {k: v for k, v in (extra or {}).items() if "." not in k or k.split(".")[0] in known}
    run, raw = estimate(events, given | extra), baseline(events, kit)
    t = (
        np.arange(round(_SETTLING * FREQUENCY), int((events[-1][0] - EPOCH) * FREQUENCY))
        / FREQUENCY
    )
    stamps, raw_poses = run.rows[:, table.T] - EPOCH, raw.poses
    yaw = table.euler_angles(run.rows[:, table.ORIENTATION])[:, 2]
    poses = np.column_stack([run.rows[:, table.POSITION][:, :2], yaw])
    if not raw.in_map:
        poses = _laid_on(truth, stamps, poses)
        raw_poses = _laid_on(truth, raw.t, raw_poses)

    # Index 0 stands for no output yet.
    latest = np.searchsorted(stamps, t + 0.5 / FREQUENCY)
    error = _errors(np.vstack([np.zeros(3), poses])[latest], truth.planar(t))
    error[latest == 0] = math.inf
    sigmas = run.rows[:, [table.SIGMA.start, table.SIGMA.start + 1, table.SIGMA_YAW]]
    sigma = np.vstack([np.ones(3), sigmas])[latest]
    ready = np.r_[False, run.rows[:, table.HEADING_READY] > 0][latest]

    newest = np.searchsorted(raw.t, t) - 1
    raw_error = _errors(raw_poses[newest], truth.planar(raw.t[newest]))
    raw_error[t - raw.t[newest] > _FRESH] = math.nan
    reckons = raw.name == "dead reckoning" or not raw.in_map
    way = float(np.linalg.norm(np.diff(truth.position, axis=0), axis=1).sum())
    findings = [replay.describe(finding, EPOCH) for finding in run.findings]
    available = availability(run.rows, events)
    return Score(t, error, sigma, ready, raw.name, raw_error, reckons, way, available, findings)


def show(run: Score) -> None:
    """Print a run's findings, and its errors every few seconds."""
    for f in run.findings:
        span = f"{f['first_s']:.0f} to {f['last_s']:.0f} s"
        print(f"{f['level']} {f['sensor']}.{f['code']}, {span}: {f['advice']}")
    titles = "".join(f"{name:>10}{'sigma':>8}" for name in ("x", "y", "heading°"))
    print(f"{'s':>4}{titles}{run.baseline + ', m':>20}")
    units = [1.0, 1.0, math.degrees(1.0)]
    for i in range(0, len(run.t), round(_PERIOD * FREQUENCY)):
        pairs = zip(run.error[i] * units, run.sigma[i] * units, strict=True)
        cells = "".join(f"{error:10.2f}{sigma:8.2f}" for error, sigma in pairs)
        raw = math.hypot(*run.baseline_error[i, :2])
        print(f"{run.t[i]:4.0f}{cells}{raw:20.2f}{'' if run.ready[i] else '  not ready'}")
    print(
        f"position {run.position:.3f} m ({run.baseline}: {run.baseline_position:.3f} m),"
        f" heading {run.heading:.1f}°, ready over a wrong one for {run.wrong_heading:.1f} s,"
        f" error over sigma {run.over_sigma:.1f}, misleading {run.misleading:.1%}"
    )


def _laid_on(truth: Track, t: Array, poses: Array) -> Array:
    """The poses, moved so that the first one after the settling time is true."""
    first = np.searchsorted(t, _SETTLING - _FRESH)
    if first == len(t):
        return poses
    return moved(poses, poses[first], truth.planar(t[first : first + 1])[0])


def _errors(poses: Array, truth: Array) -> Array:
    error = poses - truth
    error[:, 2] = (error[:, 2] + math.pi) % math.tau - math.pi
    return error
