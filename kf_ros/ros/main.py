"""The `fusion_node` executable."""

from __future__ import annotations

import os
import re
import signal
import sys
from collections.abc import Callable

from kf_ros.errors import InputError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# BLAS reads these once, as numpy loads. On matrices this small its threads only spin.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def main() -> int:
    """Run the node until SIGINT or SIGTERM. Gives the exit code."""
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    os.environ.update(_ONE_THREAD)
    try:
        _run(lambda: bool(signals))
    except InputError as error:
        print(f"fusion_node: {error}", file=sys.stderr)
        return 2
    finally:
        # Python puts the default handlers back as it exits, and launch forwards a second Ctrl-C.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def _run(stopped: Callable[[], bool]) -> None:
    from kf_ros.ros.environment import require_ros

    require_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from kf_ros.ros.node import Fusion

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
        raise InputError(cause) from error
    try:
        Fusion().run(stopped)
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(main())
