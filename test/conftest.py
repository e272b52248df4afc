"""Keep a test run's DDS traffic to itself, and find the shared helpers and the recordings."""

import fcntl
import os
import sys
import tempfile
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
REPOSITORY = TESTS.parent
# Domain 0 is everyone's default, and above 101 the DDS ports fall among Linux's ephemeral ones.
DOMAIN_IDS = range(1, 102)


def claim_domain_id():
    """Return a domain id that no other test run holds; the lock ends with this process."""
    first = os.getpid() % len(DOMAIN_IDS)
    for domain_id in [*DOMAIN_IDS[first:], *DOMAIN_IDS[:first]]:
        path = Path(tempfile.gettempdir(), f"kf_ros-{os.getuid()}-domain-{domain_id}.lock")
        lock = os.open(path, os.O_CREAT | os.O_RDONLY, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            return domain_id
    raise pytest.UsageError("every ROS domain id is held by another test run")


def keep_dds_on_this_machine():
    for name in (
        "CYCLONEDDS_URI",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "ROS_DISCOVERY_SERVER",
        "ROS_LOCALHOST_ONLY",
        "ROS_STATIC_PEERS",
    ):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later distributions warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(claim_domain_id())


# On import, since BLAS and DDS read their settings once, possibly while tests are collected.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
keep_dds_on_this_machine()
# Humble's pytest 6 has no `pythonpath` option.
sys.path[:0] = [str(TESTS), str(REPOSITORY)]


def plain_module(file, parent, **location):
    """Collect a file that is no launch test without showing it to launch_testing's plugin.

    That plugin imports each file by its bare name while a folder is listed. Equal names in two
    folders would clash, and one file's `importorskip` would skip all its neighbours.
    """
    if file.name == "__init__.py" or "generate_test_description" in file.read_text("utf-8"):
        return None
    return pytest.Module.from_parent(parent, **location)


if pytest.__version__.startswith("6."):

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(path, parent):
        return plain_module(Path(path), parent, fspath=path)

else:

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(module_path, parent):
        return plain_module(module_path, parent, path=module_path)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are too large for the repository."""
    default = REPOSITORY.parent / "shared" / "recordings"
    folder = Path(os.environ.get("KF_ROS_RECORDINGS") or default)
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}: set KF_ROS_RECORDINGS to their folder")
    return folder.resolve()
