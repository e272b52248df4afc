"""The extended Kalman filter, over the caller's own f(x, u, w) and h(x, v)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.kalman._arrays import Array, checked, indices, square
from kf_ros.kalman.steps import Update, propagate, update

Jacobian = ArrayLike | Callable[..., ArrayLike] | None

# Balances the truncation error of a central difference against its round-off.
RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)


def wrap_angle(angle: ArrayLike) -> Array:
    """Return the same angle, in radians, between -pi and pi."""
    angle = np.asarray(angle, dtype=np.float64)
    wrapped: Array = angle - 2 * np.pi * np.round(angle / (2 * np.pi))
    return wrapped


def numerical_jacobian(
    function: Callable[[Array], ArrayLike], x: ArrayLike, *, angles: Sequence[int] = ()
) -> Array:
    """Differentiate `function` at x by central differences.

    `angles` lists the outputs that may jump by a whole turn.
    """
    x = checked("x", x, None)
    value = checked("the function's value", function(x.copy()), None)
    return _differences("the function's value", function, x, value, angles)


def ekf_predict(
    x: ArrayLike,
    P: ArrayLike,
    f: Callable[[Array, Any, Array], ArrayLike],
    Q: ArrayLike,
    *,
    u: Any = None,
    A: Jacobian = None,
    W: Jacobian = None,
    angles: Sequence[int] = (),
) -> tuple[Array, Array]:
    """Return f(x, u, 0) and A P A' + W Q W', where the noise w has covariance Q.

    A = df/dx and W = df/dw are each a matrix, a function of (x, u), or None to be computed.
    `angles` lists the states that are angles; they come back wrapped.
    """
    x = checked("x", x, None)
    P, Q = square("P", P, len(x)), square("Q", Q)
    x_new, A, W = _linearise(
        lambda x, w: f(x, u, w), x, len(Q), len(x), angles, ("f(x, u, w)", "A", "W"), (A, W), u
    )
    return _wrapped(x_new, angles), propagate(P, A, W @ Q @ W.T)


def ekf_update(
    x: ArrayLike,
    P: ArrayLike,
    z: ArrayLike,
    h: Callable[[Array, Array], ArrayLike],
    R: ArrayLike,
    *,
    H: Jacobian = None,
    V: Jacobian = None,
    angles: Sequence[int] = (),
) -> Update:
    """Fuse the measurement z = h(x, v), where the noise v has covariance R.

    H = dh/dx and V = dh/dv are each a matrix, a function of x, or None to be computed.
    `angles` lists the entries of z that are angles; their residuals go the short way round.
    """
    x, z, R = checked("x", x, None), checked("z", z, None), square("R", R)
    expected, H, V = _linearise(h, x, len(R), len(z), angles, ("h(x, v)", "H", "V"), (H, V))
    error = update(np.zeros_like(x), P, _wrapped(z - expected, angles), H, V @ R @ V.T)
    return error._replace(x=x + error.x)


def _linearise(
    function: Callable[[Array, Array], ArrayLike],
    x: Array,
    noises: int,
    outputs: int,
    angles: Sequence[int],
    names: tuple[str, str, str],
    given: tuple[Jacobian, Jacobian],
    *arguments: Any,
) -> tuple[Array, Array, Array]:
    """Return function(x, 0) and its Jacobians by x and by the noise.

    The caller's functions only ever get copies, so they may work in place.
    """
    zero = np.zeros(noises)
    value = checked(names[0], function(x.copy(), zero.copy()), outputs).copy()

    def jacobian(which: int, partial: Callable[[Array], ArrayLike], at: Array) -> Array:
        source = given[which]
        if source is None:
            return _differences(names[0], partial, at, value, angles)
        matrix = source(x.copy(), *arguments) if callable(source) else source
        return checked(names[1 + which], matrix, outputs, len(at))

    by_state = jacobian(0, lambda state: function(state, zero.copy()), x)
    return value, by_state, jacobian(1, lambda noise: function(x.copy(), noise), zero)


def _differences(
    name: str, function: Callable[[Array], ArrayLike], x: Array, value: Array, angles: Sequence[int]
) -> Array:
    # A large value rounds coarsely, so it needs a longer step. The step grows only with the cube
    # root, as a position far from the origin may still be close to the landmark it is seen from.
    sizes = np.maximum(np.abs(x), np.abs(value).max(initial=1.0))
    steps = np.maximum(RELATIVE_STEP * np.cbrt(sizes), RELATIVE_STEP**2 * np.abs(x))
    steps = (x + steps) - x
    ahead, behind = (
        checked(
            f"{name} near x",
            [np.array(function(point)) for point in x + sign * np.diag(steps)],
            len(x),
            len(value),
        )
        for sign in (1, -1)
    )
    slopes: Array = _wrapped((ahead - behind).T, angles) / (2 * steps)
    return slopes


def _wrapped(values: Array, angles: Sequence[int]) -> Array:
    """Wrap the rows `angles` of `values`, in place."""
    if rows := indices("angles", angles, len(values)):
        values[rows] = wrap_angle(values[rows])
    return values
