"""The published covariance is honest, over 50 seeded simulations."""

import numpy as np
import pytest
from scipy.stats import chi2

from support.driving import drive, scenario

RUNS = 50
# The simulated sensors, as parameters. What the simulator leaves out stays at its default.
MATCHED = {
    "inertial.Q.accel": 0.03,
    "inertial.Q.gyro": 0.0015,
    "inertial.Q.vibration": 0.0,
    "inertial.measure_noise": False,
    "inertial.motion_prior": False,
    "gnss.correlation_time": 0.0,
}


def mean_nees(**parameters):
    """Of pose and of twist, over the runs, at each second from the 25th on."""
    results = []
    for seed in range(RUNS):
        generator = np.random.default_rng(seed)
        simulated = scenario(
            seed=seed,
            duration=45.0,
            imu_rate=25.0,
            gnss_rate=2.5,
            trajectory=("drive", "figure_eight")[seed % 2],
            outages=((33, 6),),
            # Drawn from the filter's own priors, as consistency is defined.
            gyro_bias_sigma=0.02,
            accel_bias_sigma=0.15,
            scale_sigma=0.008,
            gnss_delay=float(generator.normal(0.0, 0.15)),
            antenna_xyz=(0.5, 0.0, 1.0),
        )
        run = drive(simulated, rate=1.0, gnss__mount_xyz=[0.5, 0.0, 1.0], **parameters)
        results.append(np.array(run.nees())[:, run.t > 25])
    return np.mean(results, axis=0)


def test_error_is_within_chi_squared_bounds(monkeypatch):
    # The output under an undecided delay is cautious on purpose, and the next test has it.
    monkeypatch.setattr("kf_ros.models.inertial.output.taken_back", lambda *_: (0.0, 0.0, 0.0))
    low, high = chi2.ppf([0.005, 0.995], 6 * RUNS) / (6 * RUNS)
    for nees in mean_nees(**MATCHED):
        assert low < nees.mean() < high
        assert np.mean((low < nees) & (nees < high)) >= 0.8


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
def test_defaults_are_not_overconfident(platform):
    high = chi2.ppf(0.995, 6 * RUNS) / (6 * RUNS)
    for nees in mean_nees(platform=platform):
        assert 0.6 < nees.mean() < high
