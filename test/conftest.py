"""Keep a test run's DDS traffic to itself, and find the shared helpers and the recordings."""

import os
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
REPOSITORY = TESTS.parent

# On import, since BLAS and DDS read their settings once, possibly while tests are collected.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
# Humble's pytest 6 has no `pythonpath` option.
sys.path[:0] = [str(TESTS), str(REPOSITORY)]

from kf_ros.ros.environment import isolate  # noqa: E402

isolate()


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
