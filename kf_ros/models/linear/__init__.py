"""The models that users write themselves: matrices in YAML, or a Python class."""

from kf_ros.models.linear.model import UserModel
from kf_ros.models.protocol import Model
from kf_ros.settings import Settings

__all__ = ["create"]


def create(settings: Settings, *, smoothing: bool = False) -> Model:
    """The filter for `model: linear` or `nonlinear`. Raises `InputError` if there is none."""
    return UserModel(settings, smoothing)
