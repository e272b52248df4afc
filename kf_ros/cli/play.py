"""`kf_ros play`: publish a bag with /clock, for machines without `ros2 bag`."""

from __future__ import annotations

import argparse
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from kf_ros.cli.printing import say, show, show_json
from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.progress import progress_bar
from kf_ros.ros.environment import require_ros

if TYPE_CHECKING:
    from kf_ros.ros.player import Player

_RATES = (0.001, 1000.0)
_LINGER = 0.5  # s for the last messages to be delivered and fused


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a rosbag2 folder, .mcap, .db3 or ROS 1 .bag")
    add("--rate", type=float, default=1.0, help="speed of playback (default: %(default)s)")
    add("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    add("--topics", nargs="+", metavar="TOPIC", help="play only these")
    add("--namespace", default="", metavar="NAME", help="play the topics into this namespace")
    add(
        "--wait",
        type=float,
        default=15.0,
        metavar="SECONDS",
        help="how long to wait for a subscriber before playing anyway (default: %(default)s)",
    )
    add("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Play to the end, or to Ctrl-C."""
    if not _RATES[0] <= arguments.rate <= _RATES[1]:
        raise InputError(f"--rate: expected {_RATES[0]:g} to {_RATES[1]:g}, got {arguments.rate:g}")
    if not arguments.wait >= 0.0:
        raise InputError(f"--wait: expected 0 s or more, got {arguments.wait:g}")
    require_ros()
    from kf_ros.ros.player import Player, ros_node

    with Bag(arguments.bag) as bag, ros_node("kf_ros_player", arguments.namespace) as node:
        player = Player(node, _chosen(bag, arguments.topics))
        reasons = [f"{topic} is not played: {why}" for topic, why in player.skipped.items()]
        if not player.publishers:
            raise InputError(f"nothing in {bag.path} can be played: {reasons[0]}")
        for note in reasons:
            say(note)
        finished = False
        handlers = {n: signal.signal(n, _interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
        with suppress(KeyboardInterrupt):
            _play(bag, player, arguments)
            finished = True
            for number, handler in handlers.items():
                signal.signal(number, handler)
    for note in bag.notes:
        say(note)
    if arguments.json:
        played = {"topics": list(player.publishers), "messages": player.played}
        details = {"skipped": player.skipped, "finished": finished, "notes": bag.notes}
        show_json({"bag": str(bag.path), **played, **details})
    else:
        show(f"played {player.played} messages on {len(player.publishers)} topics")
    return 0


def _chosen(bag: Bag, wanted: list[str] | None) -> dict[str, str]:
    topics = ["/" + topic.lstrip("/") for topic in wanted or bag.topics]
    for topic in topics:
        if topic not in bag.topics:
            raise InputError(f"{bag.path} has no {topic}; it has {', '.join(bag.topics)}")
    return {topic: bag.topics[topic].message_type for topic in topics}


def _play(bag: Bag, player: Player, arguments: argparse.Namespace) -> None:
    if not player.wait_for_subscribers(arguments.wait) and arguments.wait:
        say(f"nothing has subscribed in {arguments.wait:g} s; playing anyway")
    span = max(bag.end - bag.start, 1e-3)
    while True:
        with progress_bar("playing") as progress:
            rows = bag.messages(player.publishers)
            player.play(rows, arguments.rate, lambda now: progress((now - bag.start) / span))
        time.sleep(_LINGER)
        if not arguments.loop:
            return


def _interrupt(*_: object) -> None:
    """Raise `KeyboardInterrupt` once only: launch forwards a Ctrl-C that the terminal sent too."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
