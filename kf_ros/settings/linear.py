"""The parameters of the models that users write themselves."""

from __future__ import annotations

from dataclasses import dataclass

from kf_ros.settings import values
from kf_ros.settings.parameter import parameter
from kf_ros.settings.values import Array


@dataclass(frozen=True, eq=False)
class LinearSettings:
    """`linear.*`: x' = A x + B u + G w."""

    states: tuple[str, ...] = parameter("", "Names of the states.", parser=values.names)
    continuous: bool = parameter(
        True, "The matrices are continuous. If false they describe one step of 1/frequency."
    )
    A: Array | None = parameter("", "State matrix.", parser=values.matrix, live=True)
    B: Array | None = parameter("", "Control matrix.", parser=values.matrix, live=True)
    G: Array | None = parameter("", "Noise input matrix.", parser=values.matrix, live=True)
    Q: Array | None = parameter("", "Process noise.", parser=values.matrix, live=True)
    x0: Array | None = parameter("", "Initial state.", parser=values.matrix)
    P0: Array | None = parameter("", "Initial covariance.", parser=values.matrix)
