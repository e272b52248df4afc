"""What the estimator asks of a model, and the records that pass between them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from kf_ros.models.faults import Fault
from kf_ros.models.geometry import IDENTITY, ZERO, Quaternion, Vector
from kf_ros.settings import SensorSettings, Settings
from kf_ros.settings.values import Array

UNKNOWN_VARIANCE = 1e6  # published for a quantity that nothing has measured


class Mount(NamedTuple):
    """The pose of a sensor in the base frame."""

    position: Vector = ZERO
    base_from_sensor: Quaternion = IDENTITY


class Measurement(NamedTuple):
    """The usable components of one message, in SI units."""

    stamp: float
    sensor: SensorSettings
    components: tuple[str, ...]  # some of `sensor.fuse`, in that order
    z: Sequence[float]
    R: Array  # of the whole error
    mount: Mount = Mount()
    # Where measured: the variance of each component from one message to the next. What R has
    # beyond that changes slowly, and does not average out.
    scatter: Sequence[float] | None = None
    white: Sequence[float] | None = None  # the part of R's diagonal that is taken as new each time
    lag: float = 0.0  # s; it is a mean, whose middle lies this long before `stamp`
    messages: int = 1  # that it stands for
    between: tuple[float, float] | None = None  # the interval of stamps that a mean covers
    true_north: bool = False  # its yaw is from two antennas, and has no compass's offset

    def only(self, components: Sequence[str]) -> Measurement:
        """The part of this measurement that lies in `components`."""
        rows = [i for i, name in enumerate(self.components) if name in components]
        return self._replace(
            components=tuple(self.components[i] for i in rows),
            z=[self.z[i] for i in rows],
            R=self.R[np.ix_(rows, rows)],
            scatter=self.scatter and [self.scatter[i] for i in rows],
            white=self.white and [self.white[i] for i in rows],
        )


class Innovation(NamedTuple):
    """How a measurement compared with its prediction."""

    accepted: bool
    residual: Sequence[float]  # measured less predicted, one for each component
    nis: float  # the residual's squared length in units of its covariance S
    S: Array
    dilution: float = 0.0  # nats by which a mixture is less likely than the member that this is of


class Estimate(NamedTuple):
    """The state of the base frame at one time."""

    stamp: float
    position: Vector  # map frame
    orientation: Quaternion  # map from base
    velocity_map: Vector
    velocity_base: Vector
    angular_velocity: Vector  # base frame
    pose_covariance: Array  # 6x6: position, then rotation about the map's fixed axes
    twist_covariance: Array  # 6x6, base frame
    heading_ready: bool
    anchored: bool  # the position in the map frame is known
    yaw_corrected: float = 0.0  # the sum of all turns that came from updates and not from motion
    states: tuple[tuple[str, float, float], ...] = ()  # of one's own model: name, value and sigma


class Model(Protocol):
    """A filter. The estimator decides what it is given, and in which order."""

    # All that changes from step to step. It is replaced and never mutated, so the estimator
    # rewinds by putting back an earlier value.
    state: Any

    faults: list[Fault]  # what may go wrong, for each source
    suspects: set[str]  # the sources that have any

    @property
    def time(self) -> float:
        """The time of `state`; minus infinity before the first data."""

    @property
    def next_step(self) -> float:
        """The time before which no periodic work is due."""

    def assumptions(self, stamp: float, reach: bool) -> Iterable[Measurement]:
        """Do the periodic work up to `stamp`, and give what is assumed on the way, to be fused.

        `reach` takes the state to `stamp` itself. Otherwise `time` may stay behind it.
        """

    def gathered(self, measurement: Measurement) -> Measurement | None:
        """The measurement, or the mean of a fast sensor's last ones; None until that is due."""

    def screen(self, measurement: Measurement) -> str:
        """The reason to skip a measurement that fails its source's own checks, or nothing."""

    def strain(self, measurement: Measurement, components: Sequence[str]) -> float:
        """Sigmas by which a source's own error states are bent, to keep it in agreement."""

    def suppose(self, faults: Iterable[Fault], onset: Fault | None) -> None:
        """Go on with what these faults loosen, and reopen what `onset` puts in doubt."""

    def fuse(self, measurement: Measurement, gate: float) -> Innovation:
        """Update, unless the normalised innovation squared exceeds `gate`.

        A negative gate only compares.
        """

    def anchor(self, measurement: Measurement, drift: float) -> Innovation:
        """Give up what the state says about these components, and take the measurement's word.

        `drift` is how fast the two were moving apart, per second; 0 if by a constant offset.
        """

    def estimate_at(self, stamp: float) -> Estimate | None:
        """A prediction that leaves the state alone. None while there is nothing to say."""

    def reconfigure(self, settings: Settings) -> None:
        """Take new live parameters, or raise `InputError` and change nothing."""

    def report(self) -> dict[str, float | str]:
        """Named values for diagnostics."""

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates at ascending `stamps` that use all data. Needs `smoothing` at construction."""
