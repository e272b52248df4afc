"""The real node as a child process, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_EXIT_WAIT = 20.0  # s


class NodeProcess:
    """A context manager that leaves no process behind. `arguments` follow `--ros-args`."""

    def __init__(
        self, arguments: Sequence[str] = (), command: Sequence[str] = ("-m", "kf_ros.ros.main")
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="kf_ros-")
        self._log = Path(self._folder.name, "output")
        # The child runs this very copy of the package, installed or not.
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        environment = {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        environment["ROS_LOG_DIR"] = self._folder.name
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, *command, "--ros-args", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | environment,
            )

    def __enter__(self) -> NodeProcess:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._folder.cleanup()

    def output(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text("utf-8", "replace")

    def failure(self) -> str:
        """Empty while it runs, and then its last words."""
        if (code := self.process.poll()) is None:
            return ""
        last_line = self.output().strip().rpartition("\n")[2]
        return f"the node ended with code {code}: {last_line}"

    def stop(self) -> int:
        """End it as Ctrl-C does. Gives its exit code."""
        self.process.send_signal(signal.SIGCONT)
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.wait(_EXIT_WAIT)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
