"""Coloured noise, as white noise through a shaping filter whose states join the model's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.errors import InputError
from kf_ros.kalman._arrays import Array, checked, covariance, square, symmetric
from kf_ros.kalman._modes import DECAY_TOLERANCE


class ShapingFilter(NamedTuple):
    """The noise C s + D e, where s' = A s + B e and e is white with covariance Q.

    When `continuous`, s' is the derivative of s and Q is a spectral density.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    continuous: bool = False


class Augmented(NamedTuple):
    """A model with noise states after its own.

    `P_noise` is their stationary covariance, to start them with; None if they never settle.
    """

    A: Array
    Q: Array
    H: Array
    P_noise: Array | None


def shaping_filter(
    numerator: ArrayLike, denominator: ArrayLike, Q: ArrayLike = 1.0, *, continuous: bool = False
) -> ShapingFilter:
    """Build a shaping filter from a transfer function in z (or s), highest power first.

    Q describes the white noise that goes in. A matrix gives one channel for each of its rows.
    """
    top = np.trim_zeros(checked("numerator", numerator, None), "f")
    bottom = np.trim_zeros(checked("denominator", denominator, None), "f")
    if len(bottom) == 0:
        raise InputError("denominator must not be zero")
    if len(top) > len(bottom):
        raise InputError("numerator must not be of higher degree than denominator")
    Q = covariance("Q", np.atleast_2d(Q))
    # The controllable canonical form; importing scipy.signal for it would cost a second.
    order = len(bottom) - 1
    top = np.concatenate((np.zeros(len(bottom) - len(top)), top)) / bottom[0]
    poles = bottom[1:] / bottom[0]
    B = np.eye(order, 1)
    A = np.eye(order, k=-1) - B * poles
    C, D = (top[1:] - top[0] * poles)[None], top[None, :1]
    A, B, C, D = (_per_channel(block, len(Q)) for block in (A, B, C, D))
    return ShapingFilter(A, B, C, D, Q, continuous)


def augment_process_noise(
    A: ArrayLike, Q: ArrayLike, H: ArrayLike, noise: ShapingFilter, *, G: ArrayLike | None = None
) -> Augmented:
    """Add `noise` to the states through G, on top of the white noise Q (which may be zero).

    The model must be continuous if `noise` is, and discrete if not. So is the result.
    """
    A, Q, H = _model(A, Q, H)
    n = len(A)
    G = np.eye(n) if G is None else checked("G", G, n, None)
    noise = _checked_filter(noise, channels=G.shape[1])
    joint = _diagonal(A, noise.A)
    joint[:n, n:] = G @ noise.C
    drive = np.vstack((G @ noise.D, noise.B))
    return Augmented(
        joint,
        _diagonal(Q, np.zeros_like(noise.A)) + symmetric(drive @ noise.Q @ drive.T),
        np.hstack((H, np.zeros((len(H), len(noise.A))))),
        _stationary(noise),
    )


def augment_measurement_noise(
    A: ArrayLike, Q: ArrayLike, H: ArrayLike, noise: ShapingFilter
) -> Augmented:
    """Add `noise` to the measurement H x. R is then only the white noise besides, or zero.

    The model must be continuous if `noise` is, and discrete if not. So is the result.
    """
    A, Q, H = _model(A, Q, H)
    noise = _checked_filter(noise, channels=len(H))
    if noise.D.any():
        if noise.continuous:
            raise InputError(
                "continuous measurement noise needs a shaping filter without feedthrough "
                "(numerator of lower degree than denominator): put its white part in R"
            )
        noise = _with_input_as_state(noise)
    return Augmented(
        _diagonal(A, noise.A),
        _diagonal(Q, symmetric(noise.B @ noise.Q @ noise.B.T)),
        np.hstack((H, noise.C)),
        _stationary(noise),
    )


def _with_input_as_state(noise: ShapingFilter) -> ShapingFilter:
    """Remove the feedthrough, which would correlate this measurement with the next step."""
    order, inputs = noise.B.shape
    return noise._replace(
        A=np.vstack((np.hstack((noise.A, noise.B)), np.zeros((inputs, order + inputs)))),
        B=np.eye(order + inputs, inputs, k=-order),
        C=np.hstack((noise.C, noise.D)),
        D=np.zeros_like(noise.D),
    )


def _stationary(noise: ShapingFilter) -> Array | None:
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    drive = noise.B @ noise.Q @ noise.B.T
    if drive.size == 0:
        return drive
    poles = np.linalg.eigvals(noise.A)
    growth = poles.real if noise.continuous else np.abs(poles) - 1
    if growth.max() > -DECAY_TOLERANCE:
        return None
    if noise.continuous:
        return symmetric(solve_continuous_lyapunov(noise.A, -drive))
    return symmetric(solve_discrete_lyapunov(noise.A, drive))


def _model(A: ArrayLike, Q: ArrayLike, H: ArrayLike) -> tuple[Array, Array, Array]:
    A = square("A", A)
    return A, covariance("Q", Q, len(A)), checked("H", H, None, len(A))


def _checked_filter(noise: ShapingFilter, channels: int) -> ShapingFilter:
    A, Q = square("the shaping filter's A", noise.A), covariance("the shaping filter's Q", noise.Q)
    B = checked("the shaping filter's B", noise.B, len(A), len(Q))
    C = checked("the shaping filter's C (a row for each channel)", noise.C, channels, len(A))
    D = checked("the shaping filter's D", noise.D, channels, len(Q))
    return ShapingFilter(A, B, C, D, Q, noise.continuous)


def _per_channel(block: Array, channels: int) -> Array:
    return _diagonal(*[block] * channels)


def _diagonal(*blocks: Array) -> Array:
    from scipy.linalg import block_diag

    joined: Array = block_diag(*blocks)
    return joined
