#!/usr/bin/env bash
# Usage: environment.sh VENV [EXTRA...]
# Make the venv if it is missing, and install this checkout into it with the given extras.
# With a sourced ROS the venv lies on top of it; without, it gets the pinned ROS wheels.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$1
shift
extras=$(IFS=,; echo "$*")

fail() {
    echo "$1" >&2
    exit 1
}

make_venv() {
    [ -x "$venv/bin/pip" ] || "$@" "$venv" || fail "cannot make $venv: apt install python3-venv"
}

# The first python3 on PATH may be pyenv's or conda's, which ROS was not built for.
ros_python() {
    for python in ${PYTHON:-python3 /usr/bin/python3}; do
        "$python" -c "import rclpy" 2>/dev/null && echo "$python" && return
    done
    fail "ROS is sourced but python3 cannot import rclpy: set PYTHON to the Python that can"
}

if [ -n "${AMENT_PREFIX_PATH:-}" ]; then
    python=$(ros_python)
    make_venv "$python" -m venv --system-site-packages
    "$venv/bin/python" -c "import rclpy" 2>/dev/null ||
        fail "rclpy comes from another venv, not from a ROS: run make with no workspace sourced"
    # ROS's message libraries are compiled against the system's numpy, so that must stay.
    constraints=$venv/constraints.txt
    "$python" -c "import numpy; print('numpy==' + numpy.__version__)" >"$constraints"
else
    python=${PYTHON:-python3}
    "$python" -c "import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))" ||
        fail "the ROS wheels need Python 3.10 to 3.13: set PYTHON to one, or source a ROS"
    make_venv "$python" -m venv
    constraints=constraints.txt
    extras=ros${extras:+,$extras}
fi

echo "installing kf_ros[$extras] into $venv"
"$venv/bin/python" -m pip install --quiet --constraint "$constraints" --editable ".[$extras]"
