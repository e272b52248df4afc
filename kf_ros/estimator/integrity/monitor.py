"""The running score of each part of each source. Replaced and never mutated, so that it rewinds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from kf_ros.models.geometry import ZERO, Vector

# These go wrong apart from the rest of a message, and must not take it with them.
_PARTS = {"x": "position", "y": "position", "z": "height", "vx": "speed", "vy": "speed"}
_PARTS |= {"vz": "climb", "roll": "tilt", "pitch": "tilt", "yaw": "heading", "wz": "turn rate"}
_PARTS |= {"altitude": "altitude"}

_MEMORY = 1.5  # s, of the mean residual
_FORGOTTEN = 6.0  # s without a measurement
_MAX_GAIN = 0.3  # so that no single measurement raises an alarm
_CLIP = 5.0  # sigmas
_MEAN_SIGMAS = 4.2  # of the mean's own noise
_LEAST_MEAN = 1.5  # sigmas; real errors are not white, and stay this far off for a while
_MAX_POWER = 10.0  # mean squared residual, in sigmas
_MAX_STRAIN = 4.0  # sigmas
ALARM, UNEASY, CALM = 1.0, 0.5, 0.2  # levels

Key = tuple[str, str]  # a source's name, and one of its parts


class Miss(NamedTuple):
    """A measurement that was not fused."""

    stamp: float
    residual: tuple[float, ...]
    over_gate: float
    velocity: Vector = ZERO  # the filter's
    abrupt: bool = False  # the last one that was fused gave no hint of it


class Exclusion(NamedTuple):
    """A part that is compared with the filter, but not fused."""

    since: float
    agreed_since: float  # or the earliest time from which agreement counts
    probation: float  # s of agreement that readmit it
    disagreed: float = 0.0  # s, in all


class Score(NamedTuple):
    """How a part has compared with the filter lately."""

    stamp: float = -math.inf
    mean: Sequence[float] = ()  # of the residuals, in sigmas
    power: float = 1.0
    level: float = 0.0  # `ALARM` where the disagreement is beyond doubt
    calm_at: float = -math.inf
    sigma: float = 0.0  # as stated
    last_fused: float = -math.inf
    misses: tuple[Miss, ...] = ()
    exclusion: Exclusion | None = None
    first_fused: float = math.inf
    fused_square: float = math.inf  # the largest squared residual of the last one that was fused
    anchored: float = -math.inf  # when the filter last took its word

    def observed(
        self, stamp: float, sigmas: Sequence[float], strain: float, sigma: float, fused: bool
    ) -> Score:
        """After one more measurement, whose residuals are `sigmas`."""
        before, mean, power, _, calm_at, _, last_fused, misses, exclusion, first_fused = self[:-2]
        if len(mean) != len(sigmas) or stamp - before > _FORGOTTEN:
            mean, calm_at = (0.0,) * len(sigmas), stamp
        gain = (stamp - before) / _MEMORY
        gain = gain if gain < _MAX_GAIN else _MAX_GAIN
        new, worst, largest = [], 0.0, 0.0
        for old, value in zip(mean, sigmas, strict=True):
            clipped = _CLIP if value > _CLIP else value if value > -_CLIP else -_CLIP
            new.append(average := old + gain * (clipped - old))
            worst, largest = max(worst, average * average), max(largest, clipped * clipped)
        power += 0.5 * gain * (largest - power)
        limit = max(_LEAST_MEAN**2, _MEAN_SIGMAS**2 * gain / (2.0 - gain))
        level = max(worst / limit, (power / _MAX_POWER) ** 2, (strain / _MAX_STRAIN) ** 2)
        if fused:
            first_fused, last_fused, misses = min(first_fused, stamp), stamp, ()
        calm_at = stamp if level < CALM else calm_at
        fields = (stamp, new, power, level, calm_at, sigma, last_fused, misses, exclusion)
        return Score(*fields, first_fused, largest if fused else self.fused_square, self.anchored)


_UNSCORED = Score()


class Jump(NamedTuple):
    """How far the filter has moved, in all, to follow positions that stepped."""

    stamp: float = -math.inf
    offset: Vector = ZERO
    in_doubt: bool = False  # the position before it may be the right one


class Memory(NamedTuple):
    """All scores."""

    scores: Mapping[Key, Score] = {}
    uneasy: Mapping[Key, Score] = {}  # the last one of each fused part that was at least `UNEASY`
    jump: Jump = Jump()
    ordered: float = -math.inf  # the start of the last order that was carried out

    def score(self, key: Key) -> Score:
        """A part's score. A rewind may have gone back to before its first measurement."""
        return self.scores.get(key, _UNSCORED)

    def scoring(self, key: Key, score: Score) -> Memory:
        """With a part's new score."""
        scores, uneasy, jump, ordered = self
        if score.level > UNEASY and not score.exclusion:
            uneasy = {**uneasy, key: score}
        return Memory({**scores, key: score}, uneasy, jump, ordered)


@lru_cache(maxsize=256)
def parts(components: tuple[str, ...]) -> tuple[tuple[str, tuple[str, ...], tuple[int, ...]], ...]:
    """The name, the components and the rows of each part of a measurement."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(components):
        rows.setdefault(_PARTS.get(name, ""), []).append(row)
    return tuple(
        (part, tuple(components[i] for i in own), tuple(own)) for part, own in rows.items()
    )
