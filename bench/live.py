"""The node's cost over DDS, beside an rclpy node with empty callbacks under the same load."""

from __future__ import annotations

import argparse
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from kf_ros.ros.environment import isolate
from kf_ros.ros.process import NodeProcess

if TYPE_CHECKING:
    from bench.live_load import Load

LOADS = ((200.0, 50.0, 0.33), (1000.0, 100.0, 0.28))  # IMU rate, output rate, target CPU ratio
HEADINGS = {"unknown": "rest", "known": "figure_eight"}  # the trajectory that keeps it so
IMU_RATES = (1000.0, 2000.0, 3000.0, 4000.0, 6000.0, 8000.0)
RSS_TARGET, FIRST_OUTPUT_TARGET = 120.0, 2.0  # MB, s
STARTS = ROUNDS = 5
REPOSITORY = Path(__file__).resolve().parent.parent
BASELINE = str(Path(__file__).with_name("live_baseline.py"))
WARM_UP, HEADING_WAIT, STALL = 3.0, 60.0, 2.0  # s
FROM_CHECKOUT = """
import sys
sys.path.insert(0, {!r})
from kf_ros.ros.main import main
sys.exit(main())
"""
BLOCKABLE = f"""
import signal, time
from kf_ros.ros.main import main
signal.signal(signal.SIGUSR1, lambda *_: time.sleep({STALL}))
main()
"""


def cpu_share(load: Load, node: NodeProcess, seconds: float) -> float:
    """The share of one core that the node takes over the next seconds."""
    from bench.live_load import cpu_seconds

    load.output.clear()
    used, began = cpu_seconds(node), time.monotonic()
    load.play(seconds)
    return (cpu_seconds(node) - used) / (time.monotonic() - began)


def baseline(imu_rate: float, frequency: float, seconds: float) -> tuple[float, float]:
    """CPU share and RSS of the node with empty callbacks."""
    from bench.live_load import Load, rss_megabytes
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    command = (BASELINE, str(frequency))
    with NodeProcess(command=command) as node, ros_node("load") as source:
        load = Load(source)
        load.connect()
        load.begin(Scenario("rest", duration=seconds + 10.0, imu_rate=imu_rate))
        load.play(1.0)
        return cpu_share(load, node, seconds), rss_megabytes(node)


def fusion(
    imu_rate: float, frequency: float, heading: str, seconds: float, checkout: Path
) -> dict[str, float]:
    """The figures of one run of that checkout's node, in its default configuration."""
    import numpy as np

    from bench.live_load import Load, rss_megabytes
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    command = ("-c", FROM_CHECKOUT.format(str(checkout)))
    arguments = ["-p", f"frequency:={frequency}"]
    with NodeProcess(arguments, command) as node, ros_node("load") as source:
        load = Load(source)
        load.connect()
        duration = WARM_UP + HEADING_WAIT + seconds + 10.0
        load.begin(Scenario(HEADINGS[heading], duration=duration, imu_rate=imu_rate))
        load.play(WARM_UP)
        if heading == "known":
            load.play(HEADING_WAIT, until=lambda: load.status[""]["heading_ready"] == "true")
        cpu = cpu_share(load, node, seconds)
        if (load.status[""]["heading_ready"] == "true") != (heading == "known"):
            raise RuntimeError(f"the heading did not stay {heading}")
        intervals = np.diff([arrived for arrived, _, _ in load.output])
        figures = {
            "cpu": cpu,
            "rss": rss_megabytes(node),
            "tick_p99": float(load.status[""]["tick_time_p99"]),
            "jitter_p99": float(np.percentile(np.abs(intervals - 1.0 / frequency), 99)),
        }
        counts = load.account().values()
        keys = ("sent", "accepted", "rejected.before_datum")
        return figures | {key: sum(c[key] for c in counts) for key in keys}


def show_cpu(
    load: tuple[float, float, float], seconds: float, rounds: int, others: Sequence[Path]
) -> None:
    """Medians over the rounds, each of which measures its own baseline and the `others` too."""
    (imu_rate, frequency, target), checkouts = load, (REPOSITORY, *others)
    runs = {(path, heading): list[dict[str, float]]() for heading in HEADINGS for path in checkouts}
    empties = []
    for _ in range(rounds):
        empties.append(baseline(imu_rate, frequency, seconds))
        for (checkout, heading), figures in runs.items():
            f = fusion(imu_rate, frequency, heading, seconds, checkout)
            figures.append(f | {"ratio": f["cpu"] / empties[-1][0]})
    empty, empty_rss = map(median, zip(*empties, strict=True))
    print(f"IMU {imu_rate:g} Hz, output {frequency:g} Hz")
    print(f"  empty callbacks: {empty:.1%} of a core, RSS {empty_rss:.0f} MB")
    for (checkout, heading), figures in runs.items():
        name = f"heading {heading}" + f", {checkout}" * (checkout is not REPOSITORY)
        f = {key: median(run[key] for run in figures) for key in figures[0]}
        print(
            f"  {name}: {f['cpu']:.1%}, ratio {f['ratio']:.2f} (target {target:.2f}), "
            f"RSS {f['rss']:.0f} MB (target {RSS_TARGET:g}), "
            f"p99 tick {f['tick_p99'] * 1e3:.2f} ms, p99 jitter {f['jitter_p99'] * 1e3:.2f} ms, "
            f"fused {f['accepted']} of {f['sent']}, and "
            f"{f['rejected.before_datum']} went to choose the datum"
        )


def start_up(*, empty: bool) -> tuple[float, float]:
    """Seconds from starting a process until DDS has found it, and until its first odometry.

    Data is flowing already. The node with empty callbacks publishes nothing, so both are equal.
    """
    from bench.live_load import Load
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    with ros_node("load") as source:
        load = Load(source)
        load.begin(Scenario("rest", duration=70.0, imu_rate=200.0))
        load.play(1.0)
        began = time.time()
        with NodeProcess(command=(BASELINE, "50")) if empty else NodeProcess():
            load.play(30.0, until=load.publishers["/imu/data"].get_subscription_count)
            found = time.time() - began
            if empty:
                return found, found
            load.play(30.0, until=lambda: load.output)
    return found, load.output[0][0] - began


def show_start_up() -> None:
    """Every start is shown, since DDS finds a new process either at once or seconds later."""
    print(f"Seconds from start, {STARTS} times each")
    empty = sorted(start_up(empty=True)[0] for _ in range(STARTS))
    found, output = zip(*sorted(start_up(empty=False) for _ in range(STARTS)), strict=True)
    for label, times in (
        ("empty callbacks, found by DDS", empty),
        ("fusion_node, found by DDS", found),
        (f"fusion_node, first output (target {FIRST_OUTPUT_TARGET:g})", output),
    ):
        print(f"  {label}: {' '.join(f'{seconds:.2f}' for seconds in times)}")


def is_lossless(imu_rate: float, seconds: float) -> bool:
    """Every IMU message is fused at this rate, which the publisher really reached."""
    from bench.live_load import Load
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    with NodeProcess(["-p", "frequency:=100"]), ros_node("load") as source:
        load = Load(source)
        load.connect()
        scenario = load.begin(Scenario("figure_eight", duration=seconds, imu_rate=imu_rate))
        load.play(seconds + 1.0)
        late = time.time() - scenario.start - seconds
        counts = load.account()["imu"]
    print(f"  {imu_rate:g} Hz: {dict(+counts)}, the publisher ended {late:.2f} s late")
    return counts["accepted"] == counts["sent"] and late < 0.02 * seconds


def show_stalls() -> None:
    """What two seconds cost at 1000 Hz: with the node's thread blocked, and with DDS's too."""
    from bench.live_load import Load
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    print(f"A stall of {STALL:g} s, IMU 1000 Hz")
    for label, number in (("thread blocked", signal.SIGUSR1), ("process stopped", signal.SIGSTOP)):
        with NodeProcess(command=("-c", BLOCKABLE)) as node, ros_node("load") as source:
            load = Load(source)
            load.connect()
            load.begin(Scenario("figure_eight", duration=20.0, imu_rate=1000.0))
            load.play(WARM_UP)
            node.process.send_signal(number)
            load.play(STALL)
            node.process.send_signal(signal.SIGCONT)
            load.play(WARM_UP)
            print(f"  {label}: {dict(load.account()['imu'])}")


def main(argv: Sequence[str] = ()) -> None:
    """Print every live figure beside its baseline or target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="of each measurement")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="of the CPU's measurements")
    parser.add_argument("--only", choices=("cpu", "start", "stall", "rate"))
    parser.add_argument(
        "--beside",
        action="append",
        default=[],
        type=Path,
        metavar="CHECKOUT",
        help="measure the CPU of this checkout's node too, in the same rounds",
    )
    arguments = parser.parse_args(argv)
    others = [path.resolve() for path in arguments.beside]
    for path in others:
        if not (path / "kf_ros" / "ros" / "main.py").is_file():
            parser.error(f"{path} is no checkout of kf_ros")
    isolate()
    if arguments.only in (None, "cpu"):
        print("Simulated sensors over DDS, fixes at 10 Hz, a subscriber on every output")
        for load in LOADS:
            show_cpu(load, arguments.seconds, arguments.rounds, others)
    if arguments.only in (None, "start"):
        show_start_up()
    if arguments.only in (None, "stall"):
        show_stalls()
    if arguments.only in (None, "rate"):
        print("IMU rate without loss, output 100 Hz")
        highest = 0.0
        for imu_rate in IMU_RATES:
            if not is_lossless(imu_rate, arguments.seconds):
                break
            highest = imu_rate
        print(f"  highest of those tried: {highest:g} Hz")


if __name__ == "__main__":
    main(sys.argv[1:])
