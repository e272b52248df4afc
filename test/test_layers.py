"""Imports point only down the list of packages, and each outside library stays in its own."""

import ast
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "kf_ros"
LAYERS = ["cli", "ros", "offline", "estimator", "sensors", "models", "settings", "kalman", "errors"]
EVERYWHERE = {"numpy", "scipy"}
HOMES = {
    "ros": {"rclpy", "rcl_interfaces", "robot_localization", "std_srvs", "ament_index_python"},
    "offline": {
        *("rosbags", "matplotlib", "tqdm", "distributed", "yaml", "pymap3d"),
        *("lz4", "zstandard", "backports", "compression", "plotly", "pynmeagps"),
    },
    "models": {"pymap3d", "pyproj"},
    "settings": {"yaml"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    assert files
    for path in files:
        for name in imports(path):
            top, second, *_ = (*name.split("."), "")
            if top == "kf_ros":
                assert second in LAYERS[LAYERS.index(layer) :], f"{path} imports {name}"
            elif top.endswith("_msgs"):
                assert layer == "ros", f"{path} imports {name}"
            else:
                allowed = {*sys.stdlib_module_names, *EVERYWHERE, *HOMES.get(layer, ())}
                assert top in allowed, f"{path} imports {name}"


def test_every_package_has_its_place():
    found = {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "."))}
    assert found - {"py"} == set(LAYERS)
