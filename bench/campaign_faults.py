"""What can go wrong with a sensor, and its injection into a stream of messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from kf_ros.offline import table
from kf_ros.offline.simulation.aids import altitude_at, pressure_at
from kf_ros.offline.sources import Event
from kf_ros.settings.values import Array

KINDS = ("stuck", "zero", "scale", "sign", "step", "ramp", "noise", "late", "silent")
RAMP_TIME = 20.0  # s in which a ramp grows by its size
_NOISE = 0.3  # a noise fault's standard deviation, over its size

Origin = tuple[float, float, float]  # the datum


class Quantity(NamedTuple):
    """What a sensor measures: columns of numbers in SI units, and their place in its messages."""

    sensor: str
    fields: tuple[str, ...]
    read: Callable[[Sequence[Any], Origin], Array]
    write: Callable[[Sequence[Any], Array, Origin], list[Any]]
    sizes: tuple[float, float]  # the least and the largest step
    axes: tuple[int, ...] = (0, 1, 2)  # the columns that a fault picks one of
    units: tuple[float, ...] = (1.0, 1.0, 1.0)  # of a size, in each column
    accumulates: bool = False  # a wrong scale or sign then acts on the change since the onset
    yaw: int | None = None  # the column that is an angle


def _vector(sensor: str, field: str, sizes: tuple[float, float], **more: Any) -> Quantity:
    def read(messages: Sequence[Any], origin: Origin) -> Array:
        return np.array([getattr(m, field) for m in messages], dtype=float)

    def write(messages: Sequence[Any], values: Array, origin: Origin) -> list[Any]:
        pairs = zip(messages, values.tolist(), strict=True)
        return [m._replace(**{field: tuple(row)}) for m, row in pairs]

    return Quantity(sensor, (field,), read, write, sizes, **more)


def _read_fixes(messages: Sequence[Any], origin: Origin) -> Array:
    places = np.array([(m.latitude, m.longitude, m.altitude) for m in messages])
    return np.column_stack(pymap3d.geodetic2enu(*places.T, *origin))


def _write_fixes(messages: Sequence[Any], values: Array, origin: Origin) -> list[Any]:
    places = np.column_stack(pymap3d.enu2geodetic(*values.T, *origin)).tolist()
    pairs = zip(messages, places, strict=True)
    return [m._replace(latitude=a, longitude=b, altitude=c) for m, (a, b, c) in pairs]


def _read_yaw(messages: Sequence[Any], origin: Origin) -> Array:
    return np.unwrap(table.euler_angles(np.array([m.orientation for m in messages]))[:, 2])[:, None]


def _write_yaw(messages: Sequence[Any], values: Array, origin: Origin) -> list[Any]:
    turn = Rotation.from_rotvec((values - _read_yaw(messages, origin)) * [0.0, 0.0, 1.0])
    turned = (turn * Rotation.from_quat([m.orientation for m in messages])).as_quat().tolist()
    return [m._replace(orientation=tuple(q)) for m, q in zip(messages, turned, strict=True)]


def _pose(sensor: str) -> Quantity:
    position = _vector(sensor, "position", (0.3, 20.0))

    def read(messages: Sequence[Any], origin: Origin) -> Array:
        return np.hstack([position.read(messages, origin), _read_yaw(messages, origin)])

    def write(messages: Sequence[Any], values: Array, origin: Origin) -> list[Any]:
        return _write_yaw(position.write(messages, values[:, :3], origin), values[:, 3:], origin)

    fields, units = ("position", "orientation"), (1.0, 1.0, 1.0, 0.15)
    return Quantity(sensor, fields, read, write, position.sizes, (0, 1, 2, 3), units, True, 3)


def _read_altitude(messages: Sequence[Any], origin: Origin) -> Array:
    return altitude_at(np.array([[m.pressure] for m in messages]))


def _write_altitude(messages: Sequence[Any], values: Array, origin: Origin) -> list[Any]:
    pairs = zip(messages, pressure_at(values[:, 0]).tolist(), strict=True)
    return [m._replace(pressure=pressure) for m, pressure in pairs]


_PLACE = ("latitude", "longitude", "altitude")
_MOSTLY_LEVEL = (0, 0, 1, 1, 2)
_ONE_COLUMN = {"axes": (0,), "units": (1.0,), "accumulates": True}
QUANTITIES = {
    "gyro": _vector("imu", "angular_velocity", (0.005, 0.5), axes=(0, 1, 2, 2)),
    "accelerometer": _vector("imu", "acceleration", (0.1, 5.0)),
    "gnss": Quantity(
        "gnss", _PLACE, _read_fixes, _write_fixes, (0.3, 50.0), _MOSTLY_LEVEL, accumulates=True
    ),
    "gnss_velocity": _vector("gnss_velocity", "linear", (0.2, 5.0), axes=_MOSTLY_LEVEL),
    "wheel": _vector("wheel", "linear", (0.1, 3.0), axes=(0,), units=(1.0, 0.0, 0.0)),
    "pose": _pose("pose"),
    "relative_pose": _pose("relative_pose"),
    "heading": Quantity(
        "heading", ("orientation",), _read_yaw, _write_yaw, (0.05, 3.0), yaw=0, **_ONE_COLUMN
    ),
    "magnetometer": _vector("magnetometer", "field", (3e-6, 60e-6)),
    "barometer": Quantity(
        "barometer", ("pressure",), _read_altitude, _write_altitude, (1.0, 100.0), **_ONE_COLUMN
    ),
}


class Fault(NamedTuple):
    """One quantity goes wrong in one way, between two times since the run's start."""

    quantity: str
    kind: str
    onset: float
    end: float
    size: float = 0.0  # a factor for scale, seconds for late, and else in the quantity's units
    axis: int = 0  # for scale, sign, step and ramp
    seed: int = 0  # for noise

    @property
    def sensor(self) -> str:
        """The culprit."""
        return QUANTITIES[self.quantity].sensor

    def __str__(self) -> str:
        size = self.size * QUANTITIES[self.quantity].units[self.axis]
        how = {
            "scale": f" by {self.size:.2f} on axis {self.axis}",
            "sign": f" on axis {self.axis}",
            "step": f" of {size:.2g} on axis {self.axis}",
            "ramp": f" of {size / RAMP_TIME:.2g}/s on axis {self.axis}",
            "noise": f" of {_NOISE * abs(self.size):.2g}",
            "late": f" by {self.size:.2f} s",
        }.get(self.kind, "")
        end = f" to {self.end:.0f} s" if math.isfinite(self.end) else " s on"
        return f"{self.quantity} {self.kind}{how} from {self.onset:.0f}{end}"


def draw_fault(random: np.random.Generator, sensors: Sequence[str], seconds: float) -> Fault:
    """A fault of one of these sensors. Sizes are uniform on a logarithmic scale."""
    names = [name for name, quantity in QUANTITIES.items() if quantity.sensor in sensors]
    name, kind = names[random.integers(len(names))], KINDS[random.integers(len(KINDS))]
    low, high = {"scale": (1.1, 3.0), "late": (0.1, 1.5)}.get(kind, QUANTITIES[name].sizes)
    size = math.exp(random.uniform(math.log(low), math.log(high)))
    if random.random() < 0.5 and kind != "late":
        size = 1 / size if kind == "scale" else -size
    onset = random.uniform(0.3, 0.6) * seconds
    end = onset + random.uniform(3.0, 30.0) if random.random() < 0.7 else math.inf
    if random.random() < 0.1:
        onset, end = 0.0, math.inf
    axis = int(random.choice(QUANTITIES[name].axes))
    return Fault(name, kind, onset, end, size, axis, int(random.integers(2**31)))


def inject(events: Sequence[Event], fault: Fault, origin: Origin) -> list[Event]:
    """`events` with the fault, one for one. A message that it withholds becomes None."""
    places = [i for i, (_, name, _) in enumerate(events) if name == fault.sensor]
    t = np.array([events[i][0] for i in places]) - events[0][0]
    first, last = np.searchsorted(t, [fault.onset, fault.end])
    result = list(events)
    if first < last:
        messages = [events[i][2] for i in places[first:last]]
        spoiled = _spoil(messages, t[first:last] - fault.onset, fault, origin)
        for i, message in zip(places[first:last], spoiled, strict=True):
            result[i] = (*events[i][:2], message)
    return result


def _spoil(messages: list[Any], t: Array, fault: Fault, origin: Origin) -> list[Any]:
    quantity = QUANTITIES[fault.quantity]

    def content(message: Any) -> dict[str, Any]:
        return {field: getattr(message, field) for field in quantity.fields}

    if fault.kind == "silent":
        return [None] * len(messages)
    if fault.kind in ("stuck", "zero"):
        held = content(messages[0])
        if fault.kind == "zero":
            held = {k: (0.0,) * len(v) if isinstance(v, tuple) else 0.0 for k, v in held.items()}
        return [message._replace(**held) for message in messages]
    if fault.kind == "late":  # a pause, and then old data under new stamps
        older = np.searchsorted(t, t - fault.size, side="right") - 1
        pairs = zip(messages, older, strict=True)
        return [m._replace(**content(messages[i])) if i >= 0 else None for m, i in pairs]

    values = quantity.read(messages, origin)
    column, size = values[:, fault.axis], fault.size * quantity.units[fault.axis]
    if fault.kind in ("scale", "sign"):
        pivot = column[0] if quantity.accumulates else 0.0
        column[:] = pivot + (fault.size if fault.kind == "scale" else -1.0) * (column - pivot)
    elif fault.kind == "noise":
        white = np.random.default_rng(fault.seed).normal(size=values.shape)
        values += _NOISE * fault.size * white * quantity.units
    else:
        column += size if fault.kind == "step" else size * t / RAMP_TIME
    return quantity.write(messages, values, origin)
