"""Seeded sensor data for a simulated vehicle, with the exact truth behind it."""

from kf_ros.offline.simulation.recording import write_simulation
from kf_ros.offline.simulation.scenario import Scenario
from kf_ros.offline.simulation.streams import simulate
from kf_ros.offline.simulation.trajectories import TRAJECTORIES
from kf_ros.offline.simulation.truth import Truth, truth_at

__all__ = ["TRAJECTORIES", "Scenario", "Truth", "simulate", "truth_at", "write_simulation"]
