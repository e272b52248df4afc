"""When one run of the filter gives way to the next, and what the next one keeps."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from kf_ros.errors import InputError
from kf_ros.estimator.filter_run import FilterRun
from kf_ros.estimator.tally import Tally
from kf_ros.estimator.world import World
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Pose


class Restarts:
    """Holds the present run, through resets, pauses and jumps of the clock."""

    def __init__(self, new_run: Callable[[], FilterRun], world: World, findings: Findings) -> None:
        self._new_run, self._world, self._findings = new_run, world, findings
        self._begin()

    def reset(self, now: float) -> None:
        """Begin again as at first."""
        self._world.forget()
        self._restart(now)

    def start_over(self, now: float) -> None:
        """Restart with nothing learnt, and without a jump of a frame that the start defined."""
        self._world.carry_on()
        self._world.start.learnt = {}
        self._restart(now)

    def after_divergence(self, now: float, cause: Exception) -> None:
        """Start over, and say why."""
        self.start_over(now)
        self._findings.say(None, "diverged", Level.FAULT, f"the filter starts afresh: {cause}")

    def after_clock_jump(self, before: float, now: float) -> None:
        """Restart, and say why."""
        if now < before:  # a bag or a simulation has begun again
            self._world.forget()
        self._world.carry_on()
        self._restart(now)
        self._findings.deactivate()
        text = f"the clock jumped by {now - before:+.1f} s, so the filter starts afresh"
        self._findings.say(None, "clock_jump", Level.WARNING, text)

    def toggle(self, on: bool, now: float) -> bool:
        """Pause, or go on from the held pose with the calibration. False if it is so already."""
        world = self._world
        if on != world.is_paused:
            return False
        world.is_paused = not on
        if not on:
            world.hold()
            return True
        self._findings.withdraw(None, "paused")
        if self.run.inertial:
            world.start.learnt = self.run.learnt(with_pose=False)
            self._restart(now)
        elif pose := world.held_pose:
            with suppress(InputError):  # the model has no position
                self.place(pose, now)
        return True

    def place(self, pose: Pose, now: float) -> None:
        """Force a pose on this run, or keep it for the next. Raises `InputError` if unusable."""
        if (measurement := self._world.place(pose, now)) is None:
            return
        while self.run.timeline.add(measurement, Tally(), forced=True) == "duplicate":
            measurement = measurement._replace(stamp=measurement.stamp + 1e-5)

    def _restart(self, now: float) -> None:
        self.run.close(now)
        self._begin()

    def _begin(self) -> None:
        self.run = run = self._new_run()
        self._world.begin_run(run.inertial.model if run.inertial else None)
