"""Estimates that wait on disk."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from kf_ros.estimator import Estimate
from kf_ros.models.tape import Tape

_PLAIN = 20  # numbers in a row before its covariances
_STATES = _PLAIN + 72  # where a model's own states start
_AT_ONCE = 1000  # rows


class Spool:
    """The estimates of one run. Only their `stamps` stay in memory."""

    def __init__(self) -> None:
        self.stamps = array("d")
        self._tape: Tape | None = None
        self._states: list[str] = []

    def add(self, estimates: Sequence[Estimate]) -> None:
        """Keep some more."""
        plain = [
            (
                *(e.stamp, e.heading_ready, e.anchored, e.yaw_corrected),
                *(*e.position, *e.orientation, *e.velocity_map, *e.velocity_base),
                *e.angular_velocity,
            )
            for e in estimates
        ]
        covariances = np.array([(e.pose_covariance, e.twist_covariance) for e in estimates])
        states = [[number for _, *pair in e.states for number in pair] for e in estimates]
        rows = np.hstack([plain, covariances.reshape(len(estimates), -1), states])
        if self._tape is None:
            self._tape = Tape(rows.shape[1])
            self._states = [name for name, _, _ in estimates[0].states]
        self._tape.append(rows)
        self.stamps.extend(estimate.stamp for estimate in estimates)

    def since(self, first: int) -> Iterator[Estimate]:
        """Those from this index on."""
        for start in range(first, len(self.stamps), _AT_ONCE):
            assert self._tape is not None
            for row in self._tape.read(start, _AT_ONCE):
                stamp, ready, anchored, turned, *v = row[:_PLAIN].tolist()
                pose, twist = row[_PLAIN:_STATES].reshape(2, 6, 6)
                values, sigmas = row[_STATES::2].tolist(), row[_STATES + 1 :: 2].tolist()
                states = tuple(zip(self._states, values, sigmas, strict=True))
                motion = v[:3], v[3:7], v[7:10], v[10:13], v[13:]
                yield Estimate(stamp, *motion, pose, twist, ready > 0, anchored > 0, turned, states)
