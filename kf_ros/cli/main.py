"""The entry point. It imports only the command asked for, and ends each failure in one line."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from kf_ros.cli.interrupts import interruptible
from kf_ros.errors import InputError

COMMANDS = {
    "replay": "run the estimator on a bag or a CSV file, and write the trajectory",
    "check": "find what is wrong with a bag's sensors, and write the robot's parameter file",
    "evaluate": "measure the estimate's error, against truth or in GNSS outages",
    "tune": "fit noise levels and delay to bags, and write a parameter file",
    "import": "convert a robot_localization parameter file",
    "simulate": "write a simulated bag with its truth",
    "play": "publish a bag with /clock",
    "demo": "run the node on a simulated drive and plot the result",
}
_MODULES = {"import": "importing"}  # no module can be named after a keyword
FAILED = 2  # 1 is for a command that ran, and found a fault or missed a threshold
_COLLECT_EVERY = 100_000  # new objects; the filter makes millions of tuples, and no cycles
_EXTRAS = {
    **dict.fromkeys(("rosbags", "zstd", "lz4", "matplotlib", "plotly", "tqdm"), "offline"),
    "pynmeagps": "offline",
    **dict.fromkeys(("dask", "distributed"), "cluster"),
    **dict.fromkeys(("rclpy", "sensor_msgs", "nav_msgs", "rosgraph_msgs"), "ros"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # The matrices are small, so more threads only spin. BLAS reads these when numpy loads.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with interruptible():
            status = _run(words)
            sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _EXTRAS:
            raise
        from kf_ros.cli.extras import how_to_get

        remedy = how_to_get(_EXTRAS[package], package, words)
        return _fail(f"this needs {package}, which is not installed. {remedy}")
    except BrokenPipeError:
        return _fail("the output pipe was closed", 128 + signal.SIGPIPE)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory")
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)


def _run(words: list[str]) -> int:
    gc.set_threshold(_COLLECT_EVERY)
    atexit.register(gc.freeze)  # spares the last collection, which walks every module
    parser = _Parser(prog="kf_ros", description="State estimation from IMU, GNSS and more.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        if words[:1] == [name]:
            _module(name).add_arguments(command)
    arguments = parser.parse_args(words or ["--help"])
    return int(_module(arguments.command).run(arguments))


def _module(command: str) -> ModuleType:
    return import_module(f"kf_ros.cli.{_MODULES.get(command, command)}")


def _fail(cause: str, status: int = FAILED) -> int:
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again at exit, and print a traceback
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    line = "".join(c if c.isprintable() else " " for c in cause)
    with suppress(OSError):
        print(f"kf_ros: {line}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
