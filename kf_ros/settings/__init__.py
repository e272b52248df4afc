"""The one table of parameters, and the checks of what users give for them."""

from kf_ros.settings.loading import changed, load, parameters
from kf_ros.settings.table import SensorSettings, Settings

__all__ = ["SensorSettings", "Settings", "changed", "load", "parameters"]
