"""The report: one HTML file that works offline. plotly.js draws it in the browser."""

from kf_ros.offline.evaluation.report.page import render

__all__ = ["render"]
