"""Whether there is a ROS, and how to run a private one. This file imports without it."""

from __future__ import annotations

import fcntl
import importlib
import os
import tempfile
from pathlib import Path

from kf_ros.errors import InputError

# Domain 0 is everyone's default, and above 101 the DDS ports fall among Linux's ephemeral ones.
_DOMAIN_IDS = range(1, 102)
_NETWORK_SETTINGS = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


def require_ros() -> None:
    """Raise `InputError` unless rclpy imports."""
    try:
        importlib.import_module("rclpy")
    except ImportError as error:
        raise InputError(
            f"ROS 2 is needed ({str(error).splitlines()[0]}): source its setup.bash, or run "
            'pip install ".[ros]" in a venv'
        ) from error


def isolate() -> None:
    """Keep this process and its children on this machine, in a domain of their own."""
    taken = os.environ.get("ROS_DOMAIN_ID")  # a robot may be running there
    for name in _NETWORK_SETTINGS:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later distributions warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    first = os.getpid() % len(_DOMAIN_IDS)
    for domain_id in map(str, [*_DOMAIN_IDS[first:], *_DOMAIN_IDS[:first]]):
        if domain_id != taken and _claim(domain_id):
            os.environ["ROS_DOMAIN_ID"] = domain_id
            return
    raise InputError("every ROS domain id is held by another demo, test or benchmark")


def _claim(domain_id: str) -> bool:
    """The lock ends with this process."""
    path = Path(tempfile.gettempdir(), f"kf_ros-{os.getuid()}-domain-{domain_id}.lock")
    lock = os.open(path, os.O_CREAT | os.O_RDONLY, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return False
    return True
