"""The product's public names, one to a line, as the product itself gives them.

`PYTHONPATH=test python -m support.interface` prints those that test/released does not list yet.
"""

import argparse
import ast
import contextlib
import inspect
import io
import json
import re
import tempfile
from importlib import import_module
from pathlib import Path

import kf_ros
from kf_ros import kalman
from kf_ros.cli import main as cli
from kf_ros.sensors.messages import ACCEPTED_TYPES
from kf_ros.settings import load, parameters
from kf_ros.settings.components import DEFAULT_VARIANCE

PACKAGE = Path(kf_ros.__file__).parent
RELEASED = Path(__file__).resolve().parents[1] / "released"
ROBOT = {"platform": "wheeled", "sensors": "imu gnss wheel", "datum": [47.4, 8.5, 450.0]}
_DRIVE = ("--duration", 45, "--imu-rate", 25, "--gnss-rate", 2, "--wheel-rate", 5)
_DATA = ("parameters", "changes", "fitted", "rejected", "remedy", "failed")  # keyed by the user's


def listed():
    """Every line of every list."""
    lines = (line for path in RELEASED.glob("*.txt") for line in path.read_text().splitlines())
    return {line for line in lines if line and not line.startswith("#")}


def run(*words):
    """What a command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert cli.main([str(word) for word in words]) in (0, 1), words
    return printed.getvalue()


def options():
    for command in cli.COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        module = "importing" if command == "import" else command
        import_module(f"kf_ros.cli.{module}").add_arguments(parser)
        yield f"command {command}"
        for action in parser._actions:
            yield from (f"option {command} {flag}" for flag in action.option_strings)
            for choice in action.choices or ():
                yield f"option {command} {action.option_strings[-1]} {choice}"


def settings():
    for name, row in parameters(load({"sensors": " ".join(DEFAULT_VARIANCE)})).items():
        yield f"parameter {name}"
        yield from (f"parameter {name} {choice}" for choice in row.choices if ".type" not in name)
        if row.live:
            yield f"live {name}"
        if name.endswith(("topic", "_frame", ".fuse")) and row.default:
            yield f"default {name} {row.default}"
    for sensor, components in DEFAULT_VARIANCE.items():
        yield from (f"component {sensor} {component}" for component in components)
        yield from (f"message {sensor} {message}" for message in ACCEPTED_TYPES[sensor])


def library():
    for name in kalman.__all__:
        yield f"kalman {name}"
        if callable(member := getattr(kalman, name)):
            with contextlib.suppress(ValueError):  # an exception's class has no signature
                for place, argument in enumerate(inspect.signature(member).parameters.values()):
                    by_name = argument.kind is argument.KEYWORD_ONLY
                    yield f"kalman {name} argument {'*' if by_name else place} {argument.name}"
        if inspect.isclass(member):
            yield from (f"kalman {name} .{part}" for part in vars(member) if part[0] != "_")


def launching():
    """From the source, since the wheels of ROS have no `launch`."""
    for path in PACKAGE.parent.glob("launch/*.launch.py"):
        for name in re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', path.read_text()):
            yield f"launch {path.name} {name}"
    script = (PACKAGE.parent / "setup.py").read_text()
    yield from (f"executable {name}" for name in re.findall(r'"(\w+) = kf_ros\.', script))


def spelt_in_the_source():
    """A pattern for each one-word string in the package; an f-string's gaps match any word."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            texts = [part.value if isinstance(part, ast.Constant) else None for part in parts]
            fixed = [text for text in texts if isinstance(text, str)]
            if re.fullmatch(r"\w{3,}", "".join(fixed)):
                yield "".join(r"\w+" if text is None else text for text in texts)


def outputs():
    """The JSON keys and CSV columns of the commands that need no ROS."""
    with tempfile.TemporaryDirectory() as name:
        bag, track = Path(name, "bag"), Path(name, "track.csv")
        given = [bag, "-j", 1, *(f"-p{key}:={value}" for key, value in ROBOT.items())]
        linear = RELEASED / "tuned_linear.yaml"
        for command, *words in (
            ("simulate", "-o", bag, *_DRIVE, "--no-gnss-reports-covariance"),
            ("replay", *given, "-o", track, "-pfrequency:=2"),
            ("check", *given),
            ("evaluate", *given, "-pfrequency:=5", "--max-drift", 99),
            ("evaluate", *given, "-pfrequency:=5", "--truth", "/truth", "--compare", "/wheel/odom"),
            ("tune", bag, "-j", 1, "-o", Path(name, "tuned.yaml"), "--params-file", linear),
        ):
            result = json.loads(run(command, *words, "--json"))
            yield from (f"json {command} {key}" for key in _keys(result))
        header = track.read_text().partition("\n")[0]
        yield from (f"column {place} {column}" for place, column in enumerate(header.split(",")))


def node():
    """The topics, services and diagnostic keys of a running node."""
    from kf_ros.offline.simulation import Scenario
    from kf_ros.sensors import messages
    from support.rig import SENSORS, rows_of, running

    played = SENSORS | {"/wheel/odom": messages.ODOMETRY}
    with running(ROBOT | {"imu.fuse": "roll pitch"}, played=played) as rig:
        rig.run(rows_of(Scenario(duration=6.0, wheel_rate=10.0, imu_orientation=True), played))
        for sensor in ("", *ROBOT["sensors"].split()):
            keys = (
                key for key in rig.values(sensor) if not re.search(r"(finding|rejected)\.", key)
            )
            yield from (f"diagnostic {sensor or 'filter'} {key}" for key in keys)
        for kind, ask in (
            ("publishes", rig.node.get_publisher_names_and_types_by_node),
            ("subscribes", rig.node.get_subscriber_names_and_types_by_node),
            ("serves", rig.node.get_service_names_and_types_by_node),
        ):
            for name, types in ask("fusion", "/"):
                if not name.startswith(("/fusion/", "/rosout", "/parameter_events")):
                    yield f"{kind} {name} {types[0]}"


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            if key not in _DATA:
                yield from _keys(item, f"{path}{key}.")


if __name__ == "__main__":
    from kf_ros.ros.environment import isolate

    isolate()
    sources = (options, settings, library, launching, outputs, node)
    with contextlib.redirect_stdout(io.StringIO()):  # the node's log
        names = {line for source in sources for line in source()}
    print(*sorted(names - listed()), sep="\n")
