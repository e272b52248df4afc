"""Time one step of kf_ros.kalman beside filterpy's predict and update, on the same model."""

from __future__ import annotations

import os
import subprocess
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
SIZES = ((6, 3), (15, 6))  # states, measurement rows
SPEEDUP_TARGETS = {"full": 1.0, "steady": 5.0}
# Many short rounds, taken in turn: on a busy machine some of each still run undisturbed.
ROUNDS = 300
STEPS_PER_ROUND = 40


def contenders(states: int, rows: int) -> dict[str, Callable[[], Any]]:
    """Return three filters of one model, each a function that steps and returns the state."""
    import numpy as np
    from filterpy.kalman import KalmanFilter  # type: ignore[import-untyped]

    from kf_ros import kalman

    rng = np.random.default_rng(states)
    A = 0.95 * np.linalg.qr(rng.normal(size=(states, states)))[0]
    H, z = rng.normal(size=(rows, states)), rng.normal(size=rows)
    Q, R = 0.1 * np.eye(states), np.eye(rows)
    K = kalman.steady_state(A, Q, H, R).K
    x, x_steady, P = np.zeros(states), np.zeros(states), np.eye(states)
    baseline = KalmanFilter(states, rows)
    baseline.x, baseline.F, baseline.Q, baseline.H, baseline.R = x.copy(), A, Q, H, R

    def filterpy() -> Any:
        baseline.predict()
        baseline.update(z)
        return baseline.x

    def full() -> Any:
        nonlocal x, P
        x, P = kalman.predict(x, P, A, Q)
        result = kalman.update(x, P, z, H, R)
        x, P = result.x, result.P
        return x

    def steady() -> Any:
        nonlocal x_steady
        x_steady = kalman.steady_step(x_steady, z, A, H, K)
        return x_steady

    return {"filterpy": filterpy, "full": full, "steady": steady}


def measure(states: int, rows: int) -> dict[str, float]:
    """Return each contender's best time for a step, in microseconds."""
    from numpy.testing import assert_allclose

    steps = contenders(states, rows)
    rounds = [
        {name: timeit.timeit(step, number=STEPS_PER_ROUND) for name, step in steps.items()}
        for _ in range(ROUNDS)
    ]
    for step in steps.values():
        assert_allclose(step(), steps["filterpy"](), atol=1e-9)
    return {name: min(times[name] for times in rounds) / STEPS_PER_ROUND * 1e6 for name in steps}


def main() -> int:
    """Print the figures. Return 0 if every target is met, else 1."""
    if any(os.environ.get(name) != value for name, value in ONE_THREAD.items()):
        # BLAS reads its thread count as it loads, which may already have happened here.
        sys.stdout.flush()
        return subprocess.call([sys.executable, __file__], env=os.environ | ONE_THREAD)
    met = True
    print("states  rows  step     kf_ros us  filterpy us  speed-up  target")
    for states, rows in SIZES:
        times = measure(states, rows)
        for name, target in SPEEDUP_TARGETS.items():
            speedup = times["filterpy"] / times[name]
            met &= speedup >= target
            print(
                f"{states:6}  {rows:4}  {name:7}  {times[name]:9.2f}  {times['filterpy']:11.2f}"
                f"  {speedup:8.2f}  {target:g} {'met' if speedup >= target else 'MISSED'}"
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    sys.exit(main())
