"""Linear and extended Kalman filtering on numpy arrays, with no ROS."""

from kf_ros.kalman.steps import Correction, Update, correct, predict, propagate, update

__all__ = ["Correction", "Update", "correct", "predict", "propagate", "update"]
