"""The fusion node: one thread ticks the filter, and another sleeps until a service is called."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock

from kf_ros.estimator import Estimate, garbage
from kf_ros.estimator.integrity.gate import threshold
from kf_ros.estimator.odom import OdomFrame
from kf_ros.estimator.start import Start
from kf_ros.ros.clocks import SimTime, WallTime
from kf_ros.ros.diagnostics import Diagnostics
from kf_ros.ros.frames import Frames
from kf_ros.ros.inputs import Inputs
from kf_ros.ros.intake import Inbox
from kf_ros.ros.outputs import Outputs
from kf_ros.ros.overload import Overload
from kf_ros.ros.parameters import ConfiguredNode
from kf_ros.ros.pose_setter import PoseSetter
from kf_ros.ros.services import Services
from kf_ros.ros.state_file import StateFile
from kf_ros.sensors.findings import Level

_REVIEW_PERIOD = 1.0  # s, of the node's clock or of wall time, whichever passes first
_LOOK_PERIOD = 0.2  # s of wall time between looks at the ROS graph
_SIM_POLL = 0.005  # s of wall time between looks at /clock
_CLOCK_WAIT = 3.0  # s of wall time before a missing /clock is worth saying
_TIMED_STEPS = 1000


class Fusion:
    """Raises `InputError` if the parameters describe no filter."""

    def __init__(self) -> None:
        self._node = node = ConfiguredNode("fusion")
        self._estimator = estimator = node.estimator
        self._state_file = StateFile(estimator) if estimator.settings.state_file else None
        self._wall, self._sim = WallTime(estimator), SimTime(estimator)
        self._overload = Overload(estimator)
        self._clock_inbox = self._take_over_clock()
        self._frames = Frames(node, estimator)
        self._outputs = Outputs(node, estimator)
        self._inputs = Inputs(node, estimator)
        self._diagnostics = Diagnostics(node, estimator, self._inputs)
        self._odom = OdomFrame(follows_position=Start(estimator.settings).reckons)
        Services(node, PoseSetter(estimator, self._frames, self._odom))
        self._unused_qos = node.unused_qos([s.topic for s in estimator.settings.sensors] + ["/tf"])
        self._estimate: Estimate | None = None
        self._run = estimator.run
        self._now = 0.0
        self._started = time.monotonic()
        self._reviewed = (self._now, -math.inf)  # on the node's clock, and on the monotonic one
        self._step_times: deque[float] = deque(maxlen=_TIMED_STEPS)
        threshold(0.5, 1)  # imports scipy.special now, and not in the tick after a gate is changed

    def run(self, stopped: Callable[[], bool]) -> None:
        """Tick until `stopped`."""
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        done = threading.Event()
        server = threading.Thread(target=self._serve, args=(executor, done), daemon=True)
        server.start()
        settings = self._estimator.settings
        topics = ", ".join(self._inputs.topics.values())
        self._node.get_logger().info(
            f"{settings.model} model at {settings.frequency:g} Hz, reading {topics}"
        )
        garbage.take_over()
        try:
            self._loop(stopped)
            self._save_on_exit()
        finally:
            done.set()
            executor.shutdown()
            server.join()
            self._node.destroy_node()

    def _loop(self, stopped: Callable[[], bool]) -> None:
        """A plain sleep is the timer: an rclpy timer costs a rebuilt wait set for each tick."""
        due = next_look = time.monotonic()
        while not stopped():
            began = time.monotonic()
            with self._node.lock:
                if began >= next_look:
                    next_look = began + (
                        _REVIEW_PERIOD if self._overload.is_behind else _LOOK_PERIOD
                    )
                    self._inputs.look_for_publishers()
                    self._outputs.look_for_subscribers()
                    self._frames.look_for_publishers()
                    self._frames.read_static(self._now)
                    self._frames.publish_earth(self._now)
                self._step()
                if self._state_file:
                    self._state_file.follow_motion()
                if began - self._reviewed[1] >= _REVIEW_PERIOD:
                    self._review()
                ended = time.monotonic()
                self._step_times.append(ended - began)
                frequency = self._estimator.settings.frequency
                period = _SIM_POLL if self._clock_inbox else 1.0 / frequency
                skipped = max(math.ceil((ended - due) / period) - 1, 0)  # and never made up for
                due += (skipped + 1) * period
                if not self._clock_inbox:  # under sim time, /clock sets the ticks
                    self._overload.saw_round(began, ended, skipped)
            time.sleep(max(due - time.monotonic(), 0.0))

    def _step(self) -> None:
        """Take everything that has arrived, and tick if it is time."""
        # First, so that all that came before a /clock is taken with it.
        clocks = self._clock_inbox.take() if self._clock_inbox else []
        if self._estimate is None or self._clock_inbox:  # later, the look at the graph will do
            self._frames.read_static(self._now)
        self._frames.read(self._now)
        if self._clock_inbox is None:
            arrivals, now = self._inputs.take(), time.time()
            self._wall.feed(self._overload.thinned(arrivals), now)
            self._tick(now)
            return
        for now in self._sim.ticks(clocks, self._inputs.take()):
            self._tick(now)
            if abs(now - self._reviewed[0]) >= _REVIEW_PERIOD:
                self._review()

    def _tick(self, now: float) -> None:
        self._now = now
        estimate = self._estimator.tick(now)
        if self._run != (run := self._estimator.run):
            self._run, self._estimate = run, None
            self._outputs.set_heading_ready(False)
            garbage.sweep(everything=True)
        if estimate:
            self._estimate = estimate
            lone = self._estimator.settings.is_lone_odom
            local = self._frames.in_odom(
                estimate if lone else self._odom.follow(estimate, self._run)
            )
            parcels = self._outputs.parcels(estimate, local, self._overload.is_behind)
            parcels += self._frames.parcels(estimate, local)
            for outlet, data in parcels:  # back to back, while DDS's code is in the cache
                outlet.send(data)
            self._outputs.set_heading_ready(estimate.heading_ready)

    def _review(self) -> None:
        self._reviewed = (self._now, time.monotonic())
        say = self._estimator.findings.say
        waited = self._reviewed[1] - self._started
        if self._clock_inbox and self._sim.now is None and waited > _CLOCK_WAIT:
            text = "nothing has come on /clock, so nothing is published: play the bag with --clock"
            say(None, "no_clock", Level.WARNING, text, use_sim_time=False)
        for name, complaint in {**self._estimator.settings.unknown, **self._unused_qos}.items():
            say(None, f"unknown.{name}", Level.WARNING, complaint)
        if self._node.ignored_files:
            say(None, "params_file_ignored", Level.WARNING, "; ".join(self._node.ignored_files))
        garbage.sweep()
        self._inputs.review()
        self._outputs.review()
        self._frames.review(self._now)
        if self._state_file:
            ready = bool(self._estimate and self._estimate.heading_ready)
            self._state_file.review(self._now, milestone=(self._estimator.earth.datum, ready))
        self._diagnostics.log()
        times = sorted(self._step_times) or [0.0]
        timing = {
            "tick_time": times[len(times) // 2],
            "tick_time_p99": times[len(times) * 99 // 100],
        }
        if not self._clock_inbox:
            timing["output_rate"] = self._overload.output_rate
            timing["skipped_ticks"] = self._overload.skipped_ticks
        self._diagnostics.publish(self._now, self._estimate, timing)

    def _save_on_exit(self) -> None:
        with self._node.lock:
            if self._state_file and (failure := self._state_file.close()):
                self._node.get_logger().warning(failure)

    def _take_over_clock(self) -> Inbox | None:
        """rclpy's own subscription keeps only the last /clock, and wakes the executor for each."""
        if not self._node.get_parameter("use_sim_time").value:
            return None
        for subscription in list(self._node.subscriptions):
            self._node.destroy_subscription(subscription)
        return Inbox(self._node, Clock, "/clock")

    def _serve(self, executor: SingleThreadedExecutor, done: threading.Event) -> None:
        while not done.is_set():
            try:
                executor.spin_once()
            except InvalidHandle:  # the other thread has just closed a subscription
                continue
            except Exception as error:  # a request that fails must not end the services
                self._node.get_logger().error(f"a request failed: {error!r}")
                done.wait(0.1)
