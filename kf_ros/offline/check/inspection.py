"""One run of the estimator over a bag, and all that is wrong with the configured sensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from kf_ros.models.geometry import multiply, to_euler
from kf_ros.offline import replay
from kf_ros.offline.check import map_tie
from kf_ros.offline.check.motion import Motion
from kf_ros.offline.check.stretch import Stretch
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.evaluation.baselines import Odometer
from kf_ros.offline.evaluation.passes import Plan, run_with_outages
from kf_ros.offline.health import Health
from kf_ros.offline.outages import is_map_position
from kf_ros.offline.progress import Progress
from kf_ros.offline.sources import Sources
from kf_ros.sensors.clock import say_step
from kf_ros.sensors.clock_steps import MIN_STEP, ClockStep
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import Settings

_TOGETHER = 3.0  # s between the steps that sensors of different rates see


class Inspection:
    """A run with nothing withheld, of the bag or of a `stretch` of it.

    `findings` are in order of first appearance, and `summary` is replay's. `drifts` is in the
    outages of `plan`, if there is one.
    """

    def __init__(
        self,
        survey: Survey,
        settings: Settings,
        progress: Progress,
        stretch: Stretch | None = None,
        plan: Plan | None = None,
        spare_core: bool = False,
    ) -> None:
        self.settings, self.motion, self._survey = settings, Motion(), survey
        self.sources = sources = Sources(survey.bag, settings)
        self.health = Health(sources, (stretch.start, stretch.end) if stretch else None)
        odometer = Odometer(settings, sources.topics)
        events = stretch.events(sources.topics, progress) if stretch else sources.events(progress)
        events = odometer.tapped(survey.without_steps(events, settings, sources.topics))
        self.trace, self.drifts = run_with_outages(
            settings, events, plan, spare_core, health=self.health, on_estimate=self.motion.add
        )
        self._estimator = estimator = self.trace.estimator
        self.odometry = odometer.odometry(estimator.mounts)
        if not len(self.trace.rows):
            estimator.findings.say(None, "no_estimate", Level.FAULT, "the filter gave no estimate")
        steps = survey.steps(settings, sources.topics)
        self._say_steps({name: [s for s in found if s.in_stamps] for name, found in steps.items()})
        recorder_stepped = self._say_recorders_steps(steps)
        self.summary = replay.summary(estimator, sources)
        self.findings = self._misplaced_map() + [
            finding
            for finding in self.health.findings(estimator)
            if not (finding.code == "sim_time" and recorder_stepped)
        ]

    def straightened_imu(self) -> dict[str, list[float]]:
        """The mounting by which the robot would drive level and forwards, as a remedy."""
        for name, topic in self.sources.topics.items():
            sensor = self._estimator.channels[name].sensor
            if sensor.type == "imu" and (samples := self._survey.streams[topic].samples):
                mount = self._estimator.mounts.of(sensor, samples[0].frame)
                turn = multiply(self.motion.straightening(), mount.base_from_sensor)
                return {f"{name}.mount_rpy": [round(angle, 3) + 0.0 for angle in to_euler(turn)]}
        return {}

    def _misplaced_map(self) -> list[Finding]:
        """A fault if fixes and map poses are fused under a datum that does not tie them."""
        settings, bag, datum = self.settings, self._survey.bag, self._estimator.earth.datum
        used = [sensor for sensor in settings.sensors if sensor.name in self.sources.topics]
        both = any(map(is_map_position, used)) and any(sensor.type == "gnss" for sensor in used)
        tie = map_tie.find(self._survey, settings) if both and datum else None
        if not (tie and datum and tie.holds and (distance := tie.misplacement(datum))):
            return []
        text = f"{tie.text}. With the present datum and map_yaw, they are {distance:.1f} m apart"
        return [Finding("", "map_tie", Level.FAULT, text, tie.parameters, bag.start, bag.end)]

    def _say_steps(self, steps: Mapping[str, Sequence[ClockStep]]) -> None:
        for name, found in steps.items():
            for step in found:
                self._estimator.findings.now = step.at
                say_step(self._estimator.findings, self._estimator.channels[name].sensor, step)

    def _say_recorders_steps(self, steps: Mapping[str, Sequence[ClockStep]]) -> bool:
        """Report the steps that all sensors' receipt times share. Returns whether there are any."""
        first, *others = [[s for s in found if not s.in_stamps] for found in steps.values()] or [[]]
        shared = [
            step
            for step in first
            if others and all(any(_alike(step, s) for s in found) for found in others)
        ]
        for step in shared:
            text = f"the recorder's clock steps {step}, but the sensors' clocks do not"
            self._estimator.findings.now = step.at
            self._estimator.findings.say(None, "clock_step", Level.WARNING, text)
        return bool(shared)


def _alike(a: ClockStep, b: ClockStep) -> bool:
    sizes = a.age_after - a.age_before, b.age_after - b.age_before
    return abs(a.at - b.at) < _TOGETHER and abs(sizes[0] - sizes[1]) < MIN_STEP
