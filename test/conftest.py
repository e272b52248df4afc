"""Keep a test run's DDS traffic to itself, mark the slow tests, and find helpers and recordings."""

import functools
import os
import re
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

isolate()  # each of xdist's workers runs this too, and so holds a domain id of its own

# Tests count as `slow` without the marker if their path starts with one of these,
SLOW_PATHS = (
    "cli/test_cluster.py",
    "cli/test_tune.py",
    "estimator/test_any_stream.py",
    "estimator/test_consistency.py",
    "estimator/test_field_time.py",
    "estimator/test_field_values.py",
    "estimator/test_outages.py",
    "estimator/test_situations",
    "estimator/test_subtle_faults.py",
    "launching/",
    "models/inertial/test_behaviour.py",
)
# if they use one of these fixtures,
SLOW_FIXTURES = {"opened", "recordings"}  # a page in the browser; real data
# or if their file imports, at its top level, what starts DDS, a browser or a physics engine.
SLOW_IMPORT = re.compile(
    r"^(from |import |\S.*importorskip\(.)"
    r"(support\.rig|kf_ros\.ros\.(node|player|process)|playwright|mujoco)\b",
    re.MULTILINE,
)


@functools.cache
def is_slow(file):
    listed = file.as_posix().startswith(tuple(f"{TESTS.as_posix()}/{path}" for path in SLOW_PATHS))
    return listed or bool(SLOW_IMPORT.search(file.read_text("utf-8")))


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        file = Path(getattr(item, "path", None) or item.fspath).resolve()
        if is_slow(file) or SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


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
