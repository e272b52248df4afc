"""What can go wrong with a source, as rows of data: docs/integrity.md."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

Part = tuple[str, str]  # a source's name, and the name of one of its parts

# The components of a part go wrong together, and apart from the rest of their message.
_PART_OF = {"x": "position", "y": "position", "z": "height", "vx": "speed", "vy": "speed"}
_PART_OF |= {"vz": "climb", "roll": "tilt", "pitch": "tilt", "yaw": "heading", "wz": "turn rate"}
_PART_OF |= {"altitude": "altitude"}
WHOLE = "reading"  # the part of all other components

IDLE = 0.1  # nats a second that an event's challenger pays until it leads, so that it falls behind
_PATIENCE = 2.5  # s
_DRIFT = 1.0  # nats
_MISLED = 4.0  # nats
_HEADING_PATIENCE = 8.0  # s


class Axes(enum.Flag):
    """Where a fault shows. An alarm wakes only the challengers of the faults that share it."""

    OF_ITS_PARTS = 0
    HORIZONTAL = enum.auto()
    VERTICAL = enum.auto()
    ALL = HORIZONTAL | VERTICAL


class Wakes(enum.IntEnum):
    """What it takes to try a fault. Any is also tried in place of one of the same part."""

    ON_ALARM = enum.auto()
    ON_REJECTION = enum.auto()  # a measurement has failed its gate: its own, if it re-anchors
    IN_PLACE = enum.auto()


class Price(NamedTuple):
    """The negative log-probability of a fault, in nats."""

    begin: float
    per_second: float


@dataclass(frozen=True, eq=False)
class Fault:
    """One row. It lasts if it leaves something out or loosens it; otherwise it is an event."""

    name: str
    parts: tuple[str, ...]  # that are at fault; each has one fault at a time
    price: Price
    leaves_out: bool = False  # those parts
    suspends: tuple[Part, ...] = ()  # parts of other sources, by their type
    loosens: tuple[tuple[str, float], ...] = ()  # states, and how fast they walk, per √s
    ignores: tuple[str, ...] = ()  # of the IMU: the gyro, the accelerometer
    reopens: str = ""  # what is searched for anew at the onset: the heading or the mounting
    anchors: bool = False  # the parts' next values are taken as true,
    drifts: bool = False  # and the filter had been drifting away from them
    runs_off: bool = False  # without them it would go on drifting, since nothing else holds it
    axes: Axes = Axes.OF_ITS_PARTS
    wakes: Wakes = Wakes.ON_ALARM
    # Filled in by `of`:
    source: str = ""
    subjects: frozenset[Part] = frozenset()
    left_out: frozenset[Part] = frozenset()

    @property
    def bends_the_prediction(self) -> bool:
        """Whether it changes the process model, and not the measurements."""
        return bool(self.loosens or self.ignores)

    @property
    def lasts(self) -> bool:
        """Whether it is a state of the source, and not an event."""
        return self.leaves_out or self.bends_the_prediction

    def of(self, source: str, types: Mapping[str, str]) -> Fault:
        """This row for one source. `types` has the type of every source, by its name."""
        subjects = frozenset((source, part) for part in self.parts)
        suspended = {
            (name, part) for kind, part in self.suspends for name in types if types[name] == kind
        }
        return replace(
            self,
            axes=self.axes or reduce(or_, map(axes_of, self.parts)),
            source=source,
            subjects=subjects,
            left_out=frozenset(suspended).union(subjects if self.leaves_out else ()),
        )


def axes_of(part: str) -> Axes:
    """Where the errors of a part show."""
    return Axes.VERTICAL if part in ("height", "climb", "altitude") else Axes.HORIZONTAL


@lru_cache(maxsize=256)
def parts(components: tuple[str, ...]) -> tuple[tuple[str, tuple[str, ...], tuple[int, ...]], ...]:
    """The name, the components and the rows of each part of a measurement."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(components):
        rows.setdefault(_PART_OF.get(name, WHOLE), []).append(row)
    return tuple(
        (part, tuple(components[i] for i in own), tuple(own)) for part, own in rows.items()
    )


def of_a_reference(
    own: tuple[str, ...], price: Price, wakes: Wakes = Wakes.ON_ALARM
) -> tuple[Fault, ...]:
    """The rows of parts that the filter has to follow in the end, such as a position.

    They are left out first. A jump is dearer by a few seconds of that, which outlasts a burst of
    multipath under a bridge.
    """
    jump = Price(price.begin + _PATIENCE * price.per_second, IDLE)
    jumps = Fault(f"{own[0]} jump", own, jump, anchors=True, wakes=Wakes.ON_REJECTION)
    drift = Price(jump.begin + _DRIFT, IDLE)
    return (
        Fault(f"wrong {own[0]}", own, price, leaves_out=True, wakes=wakes),
        jumps,
        replace(jumps, name=f"{own[0]} drift", price=drift, drifts=True, runs_off=True),
    )


def of_a_heading(part: str, price: Price) -> tuple[Fault, ...]:
    """The rows of a part that gives the heading. One that was never right has misled the filter."""
    misled = price._replace(begin=price.begin + _MISLED)
    step = Price(price.begin + _HEADING_PATIENCE * price.per_second, IDLE)
    return (
        Fault("wrong heading", (part,), price, leaves_out=True),
        Fault("never right", (part,), misled, leaves_out=True, reopens="heading"),
        Fault("heading jump", (part,), step, anchors=True, wakes=Wakes.ON_REJECTION),
    )
