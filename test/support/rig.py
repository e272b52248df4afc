"""The other end of DDS from a running node: it plays, listens, and calls services."""

import importlib.util
import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.inputs import message_class
from kf_ros.ros.lockstep import Lockstep
from kf_ros.ros.player import ros_node
from kf_ros.ros.process import NodeProcess
from kf_ros.sensors import messages, wire

CONFIG = Path(__file__).resolve().parents[2] / "config"
START, DATUM = Scenario.start, list(Scenario.datum)
IMU, FIX, TF, TF_STATIC = "/imu/data", "/gps/fix", "/tf", "/tf_static"
FILTERED, LOCAL, GPS = "/odometry/filtered", "/odometry/local", "/gps/filtered"
SENSORS = {IMU: messages.IMU, FIX: messages.FIX}
OUTPUTS = {FILTERED: messages.ODOMETRY, LOCAL: messages.ODOMETRY, GPS: messages.FIX}
HAS_TF = importlib.util.find_spec("tf2_msgs") is not None

needs_tf = pytest.mark.skipif(not HAS_TF, reason="tf2_msgs is absent: run `make interfaces`")
needs_services = pytest.mark.skipif(
    message_class("robot_localization/srv/FromLL") is None,
    reason="robot_localization is absent: run `make interfaces`",
)


def rows_of(scenario, topics=SENSORS):
    """A simulated run, ready to play."""
    return [(t, time, wire.encode(m)) for time, t, m in simulate(scenario) if t in topics]


def between(rows, start, end):
    """The rows after `start` and up to `end`, in seconds since the simulation began."""
    return [row for row in rows if start + 1e-4 < row[1] - START <= end + 1e-4]


def column(stream, field):
    """One field of every message. Stamps count from the simulation's start."""
    values = np.array([getattr(message, field) for message in stream])
    return values - START if field == "stamp" else values


def write_parameters(folder, config, changes):
    """A shipped file with some top-level parameters changed."""
    content = yaml.safe_load((CONFIG / config).read_text("utf-8"))
    content["/**"]["ros__parameters"].update(changes)
    path = Path(folder, "parameters.yaml")
    path.write_text(yaml.safe_dump(content), "utf-8")
    return path


class Rig(Lockstep):
    def __init__(self, node, played=SENSORS, process=None, name="/fusion"):
        self.node, self.process, self.name = node, process, name
        self.namespace = name.rpartition("/")[0]
        self._types = {self.namespace + topic: kind for topic, kind in OUTPUTS.items()}
        heard = self._types | ({TF: messages.TRANSFORMS} if HAS_TF else {})
        super().__init__(node, played, heard, process.failure if process else str)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._clients = {}

    def run(self, rows):
        """Play, and wait for the output that goes with the last /clock."""
        self.play(rows)
        self.settle()
        self.wait_until(lambda: self._has_reached(FILTERED) and self._has_reached(LOCAL), "output")

    def idle(self, seconds):
        """Let /clock run with no messages."""
        first = round(self.now * 10)
        for tenth in range(first + 1, first + round(seconds * 10) + 1):
            self.now = tenth / 10
            self.player.publish_clock(tenth * 10**8)
        self.settle()

    def messages(self, topic):
        topic = self.namespace + topic
        return [wire.decode(self._types[topic], data) for data in self.heard[topic]]

    def transforms(self, parent, child):
        every = (t for data in self.heard[TF] for t in wire.decode_transforms(data))
        return [t for t in every if (t.frame, t.child_frame) == (parent, child)]

    def status(self, sensor=""):
        """The latest diagnostic of a sensor, or of the filter."""
        name = f"{self.name[1:]}: {sensor}" if sensor else self.name[1:]
        return next(status for status in self.diagnostics.status if status.name == name)

    def values(self, sensor=""):
        return {pair.key: pair.value for pair in self.status(sensor).values}

    def finding(self, code, sensor=""):
        """Wait until a finding is in the diagnostics and in the log, and give its text."""
        key = f"finding.{code}"
        self.wait_until(lambda: self.diagnostics and key in self.values(sensor), key)
        text = self.values(sensor)[key]
        if self.process:
            assert re.sub(r"\d+", "", text)[:30] in re.sub(r"\d+", "", self.process.output())
        return text

    def next_diagnostics(self):
        """Wait for diagnostics that were certainly made after this call."""
        for _ in range(2):
            self.diagnostics = None
            self.wait_until(lambda: self.diagnostics, "diagnostics")

    def call(self, service_class, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_class, name)
        self.wait_until(self._clients[name].service_is_ready, f"service {name}")
        future = self._clients[name].call_async(service_class.Request(**fields))
        self.wait_until(lambda: self.spin() or future.done(), f"answer to {name}")
        return future.result()

    def spin(self):
        self._executor.spin_once(timeout_sec=0.0)

    def set(self, changes):
        """Set parameters as a whole. Gives the reason for a refusal, or an empty string."""
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in changes.items()]
        service = f"{self.name}/set_parameters_atomically"
        result = self.call(SetParametersAtomically, service, parameters=parameters).result
        assert result.successful != bool(result.reason)
        return result.reason

    def get(self, *names):
        values = self.call(GetParameters, f"{self.name}/get_parameters", names=names).values
        fields = (None, "bool", "integer", "double", "string")
        fields += tuple(f"{kind}_array" for kind in ("byte", *fields[1:]))
        return [getattr(value, f"{fields[value.type]}_value") for value in values]

    def _has_reached(self, topic):
        heard = self.heard[self.namespace + topic]
        return heard and abs(wire.decode(messages.ODOMETRY, heard[-1]).stamp - self.now) < 1e-5


@contextmanager
def running(
    parameters=None,
    *,
    config="fusion.yaml",
    played=SENSORS,
    name="/fusion",
    start=START,
    arguments=(),
    **how,
):
    """A rig on a node of its own, which must exit cleanly. It is on sim time unless told not."""
    parameters = {"use_sim_time": True, **(parameters or {})}
    namespace, _, base = name.rpartition("/")
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*arguments, "--params-file", str(write_parameters(folder, config, parameters))]
        arguments += ["-r", f"__node:={base}", "-r", f"__ns:={namespace or '/'}"]
        with NodeProcess(arguments, **how) as process, ros_node("rig") as node:
            rig = Rig(node, played, process, name)
            try:
                if parameters["use_sim_time"] and start:
                    rig.start(start)
                else:
                    rig.wait_until(lambda: rig.diagnostics, "diagnostics")
                yield rig
            finally:
                print(process.output())
            assert process.stop() == 0
            assert "Traceback" not in process.output()
