"""The parameters of the models that users write themselves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kf_ros.settings import values
from kf_ros.settings.parameter import parameter
from kf_ros.settings.values import Array

_X0 = "Initial state. Unset: zeros."
_P0 = "Initial covariance. Unset: so wide that the first measurements decide."


def _matrix(what: str, **details: Any) -> Any:
    return parameter("", what, parser=values.matrix, **details)


@dataclass(frozen=True, eq=False)
class LinearSettings:
    """`linear.*`: x' = A x + B u + G w."""

    states: tuple[str, ...] = parameter(
        "",
        "Names of the states. Those such as x, yaw and vx go into the odometry.",
        parser=values.names,
    )
    continuous: bool = parameter(
        True, "The matrices are continuous. If false they describe one step of 1/frequency."
    )
    A: Array | None = _matrix("State matrix.", live=True)
    B: Array | None = _matrix("Control matrix, with a column for each control input.", live=True)
    G: Array | None = _matrix("Noise input matrix. Unset: the identity.", live=True)
    Q: Array | None = _matrix(
        "Process noise w: its spectral density, or its covariance in a discrete model.", live=True
    )
    x0: Array | None = _matrix(_X0)
    P0: Array | None = _matrix(_P0)
    shaping_numerator: Array | None = _matrix(
        "Numerator of the filter that shapes coloured process noise. Unset: 1.",
        key="shaping.numerator",
    )
    shaping_denominator: Array | None = _matrix(
        "That filter's denominator, in powers of s or z, highest first. Unset: no coloured noise.",
        key="shaping.denominator",
    )
    shaping_Q: Array | None = _matrix(
        "The white noise that drives it, with a row for each column of G. Unset: 1.",
        live=True,
        key="shaping.Q",
    )


@dataclass(frozen=True, eq=False)
class NonlinearSettings:
    """`nonlinear.*`: dx/dt = f(x, u) + w, where f is a method of the user's class."""

    source: str = parameter(
        "", "The model: `package.module:Class` or `path/to/file.py:Class`.", key="class"
    )
    Q: Array | None = _matrix("Spectral density of the process noise on the states.", live=True)
    x0: Array | None = _matrix(_X0)
    P0: Array | None = _matrix(_P0)
