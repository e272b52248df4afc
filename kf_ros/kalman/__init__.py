"""Linear and extended Kalman filtering on numpy arrays, with no ROS.

The names in `__all__` are the stable interface. scipy is imported only when a function needs it.
"""

from kf_ros.kalman.discrete import Discrete, lift, to_discrete
from kf_ros.kalman.extended import ekf_predict, ekf_update, numerical_jacobian, wrap_angle
from kf_ros.kalman.shaping import (
    Augmented,
    ShapingFilter,
    augment_measurement_noise,
    augment_process_noise,
    shaping_filter,
)
from kf_ros.kalman.smoother import Smoothed, smooth, smooth_step
from kf_ros.kalman.statistics import fuse, sample_covariance
from kf_ros.kalman.steady import Event, Gain, NoSteadyStateError, periodic_gains, steady_state
from kf_ros.kalman.steps import Correction, Update, correct, predict, propagate, steady_step, update

__all__ = [
    "Augmented",
    "Correction",
    "Discrete",
    "Event",
    "Gain",
    "NoSteadyStateError",
    "ShapingFilter",
    "Smoothed",
    "Update",
    "augment_measurement_noise",
    "augment_process_noise",
    "correct",
    "ekf_predict",
    "ekf_update",
    "fuse",
    "lift",
    "numerical_jacobian",
    "periodic_gains",
    "predict",
    "propagate",
    "sample_covariance",
    "shaping_filter",
    "smooth",
    "smooth_step",
    "steady_state",
    "steady_step",
    "to_discrete",
    "update",
    "wrap_angle",
]
