"""Build the packages of test/interfaces that this ROS lacks into the running Python's venv.

A package is built again only when its definitions, or this file, have changed.
"""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

DEFINITIONS = Path(__file__).resolve().parents[1] / "test" / "interfaces"
PREFIX = Path(sys.prefix)
SITE_PACKAGES = Path(sysconfig.get_path("purelib"))
# Each package with those it refers to, in build order.
PACKAGES = {
    "tf2_msgs": ["geometry_msgs"],
    "geographic_msgs": ["geometry_msgs"],
    "robot_localization": ["geometry_msgs", "geographic_msgs"],
}

MANIFEST = """\
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Minimal definitions for the tests of kf_ros.</description>
  <maintainer email="nobody@example.com">kf_ros</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
CMAKE_LISTS = """\
cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
ament_export_dependencies({dependencies})
ament_package()
"""
# ROS opens type support by bare file name, and a sourced ROS does not search the venv. A library
# that is already loaded is found by that name all the same.
PRELOAD = """\
import ctypes
import glob

for _library in glob.glob({pattern!r}):
    ctypes.CDLL(_library)
"""


def repoint_wheel_includes() -> None:
    """Replace the two include folders of the wheels' build host by this Python's."""
    folders = {
        r"/opt/python/[^;\"]*/numpy/_?core/include": np.get_include(),
        r"/opt/python/[^;\"]*/include/python3\.\d+": sysconfig.get_path("include"),
    }
    for path in PREFIX.glob("share/*/cmake/*Export.cmake"):
        text = original = path.read_text()
        for pattern, folder in folders.items():
            text = re.sub(pattern, folder, text)
        if text != original:
            path.write_text(text)


def cmake(*arguments: object) -> None:
    environment = dict(os.environ)
    for name, first in (("PATH", PREFIX / "bin"), ("AMENT_PREFIX_PATH", PREFIX)):
        environment[name] = os.pathsep.join(filter(None, [str(first), os.environ.get(name)]))
    environment["CMAKE_PREFIX_PATH"] = environment["AMENT_PREFIX_PATH"]
    if not shutil.which("cmake", path=environment["PATH"]) or not shutil.which("c++"):
        sys.exit("generating interfaces needs a compiler: apt install g++ cmake python3-dev")
    result = subprocess.run(
        ["cmake", *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if result.returncode:
        sys.exit(f"{result.stdout}\ngenerating interfaces failed: see cmake's output above")


def build(definitions: Path, dependencies: list[str]) -> None:
    name = definitions.name
    with tempfile.TemporaryDirectory() as scratch:
        source, binary = Path(scratch, name), Path(scratch, "build")
        shutil.copytree(definitions, source)
        files = " ".join(str(path.relative_to(source)) for path in sorted(source.glob("*/*")))
        (source / "package.xml").write_text(MANIFEST.format(name=name))
        (source / "CMakeLists.txt").write_text(
            CMAKE_LISTS.format(name=name, files=files, dependencies=" ".join(dependencies))
        )
        cmake(
            f"-S{source}",
            f"-B{binary}",
            "-DBUILD_TESTING=OFF",
            f"-DCMAKE_INSTALL_PREFIX={PREFIX}",
            f"-DCMAKE_INSTALL_RPATH={PREFIX / 'lib'}",
            f"-DPYTHON_EXECUTABLE={sys.executable}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DPYTHON_INSTALL_DIR={SITE_PACKAGES.relative_to(PREFIX)}",
        )
        cmake("--build", binary, "--parallel", os.cpu_count() or 1)
        cmake("--install", binary)
    pattern = str(PREFIX / "lib" / f"lib{name}__rosidl_typesupport_*.so")
    (SITE_PACKAGES / name / "__init__.py").write_text(PRELOAD.format(pattern=pattern))


def provided_by_ros(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return bool(spec and spec.origin and not Path(spec.origin).is_relative_to(SITE_PACKAGES))


def generate(definitions: Path, dependencies: list[str]) -> None:
    """Build one package, unless ROS has it or the last build is up to date."""
    if provided_by_ros(definitions.name):
        return
    inputs = [Path(__file__), *sorted(definitions.glob("*/*"))]
    digest = hashlib.sha256(b"".join(p.name.encode() + p.read_bytes() for p in inputs)).hexdigest()
    stamp = SITE_PACKAGES / definitions.name / ".definitions"
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"generating {definitions.name}", flush=True)
    repoint_wheel_includes()
    build(definitions, dependencies)
    stamp.write_text(digest)


def main() -> None:
    if sys.prefix == sys.base_prefix:
        sys.exit("interfaces are generated only into a venv: use `make interfaces`")
    for name, dependencies in PACKAGES.items():
        generate(DEFINITIONS / name, dependencies)


if __name__ == "__main__":
    main()
