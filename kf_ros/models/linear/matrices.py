"""The linear model: its matrices from the parameters, and its steps over any time."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kf_ros import kalman
from kf_ros.errors import InputError
from kf_ros.models.linear.system import INPUT_VARIANCE, System, View, measured, required
from kf_ros.settings import SensorSettings, Settings, values
from kf_ros.settings.linear import LinearSettings
from kf_ros.settings.values import MAX_STATES, Array

QUANTUM = 1e-5  # s; a stamp is off by at most half of this, and the error does not add up
_CACHED_NUMBERS = 250_000  # in the A of all cached steps: 4 MB with their Q
_CACHED_STEPS = 2048
_KEPT = 0.25  # the mean mode; as a derivative, e-fold in 4 s, where real ones average 0 or less
_UNIT_CIRCLE = 1.1  # with room for rounded entries
_MAX_GROWTH = 1e100  # over one step


class LinearSystem(System):
    """x' = A x + B u + G w and z = H x + D u + v, with B and D folded into A and H."""

    def __init__(self, settings: Settings) -> None:
        linear = settings.linear
        super().__init__(settings, "linear.states", linear.states)
        with np.errstate(all="ignore"):
            self._A, self._Q, self._H, priors = self._assemble(linear)
        size = len(self._A)
        self.quantum = QUANTUM if linear.continuous else 1.0 / settings.frequency
        self._F = self._A if linear.continuous else (self._A - np.eye(size)) / self.quantum
        self.moving = set(np.flatnonzero(self._F.any(axis=1)).tolist())
        self._rows: dict[tuple[str, tuple[str, ...]], Array] = {}
        self.step = lru_cache(min(_CACHED_STEPS, _CACHED_NUMBERS // size**2))(self._step)
        self.set_prior("linear", linear.x0, linear.P0)
        start = len(self.states)
        for prior in priors:
            end = start + len(prior)
            self.P0[start:end, start:end], start = prior, end
        try:
            with np.errstate(all="ignore"):
                self.step(round(1.0 / settings.frequency / self.quantum))
        except (OverflowError, InputError):
            raise InputError(
                "linear.A: expected a model that stays finite over 1/frequency, but it overflows"
            ) from None
        n = len(self.states)
        if linear.continuous and _looks_discrete(self._A[:n, :n]):
            self.doubt = (
                "linear.A looks like a discrete model's, but is taken as a derivative, by which "
                "the states grow exponentially. A discrete model describes one step of "
                f"1/frequency, {1.0 / settings.frequency:g} s"
            )

    def move(self, x: Array, quanta: int) -> tuple[Array, Array, Array]:
        """The state after this much time, with the A and Q of that step."""
        A, Q = self.step(quanta)
        return A.dot(x), A, Q

    def observe(self, view: View, x: Array) -> tuple[Array, Array]:
        """H x and H."""
        H = self.H(view)
        return H.dot(x), H

    def rates(self, x: Array) -> tuple[Array, Array]:
        """dx/dt and its Jacobian; in a discrete model, the mean over the next step."""
        return self._F.dot(x), self._F

    def H(self, view: View) -> Array:
        """The rows of a sensor's H that a message has."""
        H = self._rows.get(key := view[:2])
        if H is None:
            if view.sensor in self._H:
                names, whole = self._H[view.sensor]
                H = whole[[names.index(name) for name in view.components]]
            else:
                H = self.picking(view.components)
            self._rows[key] = H
        return H

    def equals(self, other: LinearSystem) -> bool:
        """Whether two systems with the same sensors have the same matrices."""
        pairs = [(self._A, other._A), (self._Q, other._Q)]
        pairs += [(H, other._H[name][1]) for name, (_, H) in self._H.items()]
        return self.quantum == other.quantum and all(np.array_equal(*pair) for pair in pairs)

    def _step(self, quanta: int) -> tuple[Array, Array]:
        """Join two shorter steps, so that no new interval costs a matrix exponential."""
        if quanta == 0:
            return np.eye(len(self._A)), np.zeros_like(self._A)
        if quanta == 1:
            if not self.settings.linear.continuous:
                return self._A, self._Q
            return kalman.to_discrete(self._A, self._Q, self.quantum)[:2]
        first = 1 << ((quanta - 1).bit_length() - 1)
        (A, Q), (A_rest, Q_rest) = self.step(first), self.step(quanta - first)
        A, Q = A_rest.dot(A), kalman.propagate(Q, A_rest, Q_rest)
        if not np.abs(A).max() + Q.trace() < _MAX_GROWTH:
            raise OverflowError(f"linear.A is too unstable to predict {quanta * self.quantum:g} s")
        return A, Q

    def _assemble(
        self, linear: LinearSettings
    ) -> tuple[Array, Array, dict[str, tuple[tuple[str, ...], Array]], list[Array]]:
        """A, Q and each sensor's H over the whole state, and the noise states' covariances."""
        n, sensors, inputs = len(self.states), self.settings.sensors, len(self.inputs)
        A = values.shaped("linear.A", required("linear.A", linear.A, n), n, n)
        G = _noise_input(linear.G, n)
        width = G.shape[1]
        w = values.covariance(
            "linear.Q", required("linear.Q", linear.Q, width), width, definite=False
        )
        Q = G @ w @ G.T
        B = self._input_matrix("linear.B", linear.B, n)
        if inputs and linear.B is None and all(sensor.D is None for sensor in sensors):
            raise InputError(
                f"linear.B: expected a {n}x{inputs} matrix for {' '.join(self.inputs)}, "
                "but it is not set"
            )
        rows = {sensor.name: self._measurement_matrix(sensor) for sensor in sensors}

        names, priors = list(self.states), []
        sources: list[tuple[str, LinearSettings | SensorSettings, int]] = [
            ("linear", linear, width)
        ]
        sources += [(sensor.name, sensor, len(measured(sensor))) for sensor in sensors]
        for owner, source, channels in sources:
            noise = _shaping(owner, source, channels, linear.continuous)
            if noise is None:
                continue
            try:
                if owner == "linear":
                    joint = kalman.augment_process_noise(A, Q, np.zeros((0, n)), noise, G=G)
                else:
                    H = _padded(rows[owner], channels, len(A))
                    joint = kalman.augment_measurement_noise(A, Q, H, noise)
                    rows[owner] = joint.H
            except InputError as error:
                raise InputError(f"{owner}.shaping: {error}") from None
            added = len(joint.A) - len(A)
            names += [f"{owner}.shaping[{i}]" for i in range(added)]
            priors.append(
                INPUT_VARIANCE * np.eye(added) if joint.P_noise is None else joint.P_noise
            )
            A, Q = joint.A, joint.Q
            _check_size(f"{owner}.shaping.denominator", len(A))

        self.names = (*names, *self.inputs)
        first, size = len(names), len(self.names)
        _check_size("linear.states", size)
        A, Q = _padded(A, size, size), _padded(Q, size, size)
        A[:n, first:] = B
        if not linear.continuous:
            A[first:, first:] = np.eye(inputs)
        whole = {}
        for sensor in sensors:
            H = _padded(rows[sensor.name], len(rows[sensor.name]), size)
            H[:, first:] = self._input_matrix(f"{sensor.name}.D", sensor.D, len(H))
            whole[sensor.name] = (measured(sensor), H)
        return A, (Q + Q.T) / 2, whole, priors

    def _measurement_matrix(self, sensor: SensorSettings) -> Array:
        components, n = measured(sensor), len(self.states)
        if not components and (sensor.H is not None or sensor.D is not None):
            name = f"{sensor.name}.{'D' if sensor.H is None else 'H'}"
            raise InputError(f"{name}: every fused component is in `control`, so it has no rows")
        if sensor.H is not None:
            return values.shaped(f"{sensor.name}.H", sensor.H, len(components), n)
        self.check_namesakes(sensor, components, f"give {sensor.name}.H")
        return self.picking(components)[:, :n]

    def _input_matrix(self, name: str, given: Array | None, rows: int) -> Array:
        if given is None:
            return np.zeros((rows, len(self.inputs)))
        if not self.inputs:
            raise InputError(f"{name}: there is no control input; name one in a sensor's `control`")
        return values.shaped(name, given, rows, len(self.inputs))


def _looks_discrete(A: Array) -> bool:
    """One step mostly keeps each state: its modes lie in the unit circle, and to the right."""
    return bool(A.trace() > _KEPT * len(A) and np.abs(np.linalg.eigvals(A)).max() < _UNIT_CIRCLE)


def _noise_input(G: Array | None, n: int) -> Array:
    if G is None:
        return np.eye(n)
    columns = G.shape[1] if G.ndim == 2 else max(1, G.size // n) if G.ndim else n
    if columns > MAX_STATES:
        raise InputError(f"linear.G: expected at most {MAX_STATES} columns, got {columns}")
    return values.shaped("linear.G", G, n, columns)


def _shaping(
    owner: str, source: LinearSettings | SensorSettings, channels: int, continuous: bool
) -> kalman.ShapingFilter | None:
    name = f"{owner}.shaping"
    top, bottom, Q = source.shaping_numerator, source.shaping_denominator, source.shaping_Q
    if bottom is None:
        if top is not None or Q is not None:
            raise InputError(f"{name}.denominator: expected coefficients, but it is not set")
        return None
    if not channels:
        raise InputError(f"{name}: {owner} measures nothing; all of its `fuse` is `control`")
    _check_size(f"{name}.denominator", (bottom.size - 1) * channels)
    Q = values.covariance(f"{name}.Q", np.ones(1) if Q is None else Q, channels, definite=False)
    try:
        numerator = np.ones(1) if top is None else top.ravel()
        return kalman.shaping_filter(numerator, bottom.ravel(), Q, continuous=continuous)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_STATES:
        raise InputError(
            f"{name}: expected at most {MAX_STATES} states, counting those of coloured noise and "
            f"the control inputs, got {size}"
        )


def _padded(matrix: Array, rows: int, columns: int) -> Array:
    result = np.zeros((rows, columns))
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    return result
