"""One run of the estimator over a bag, and all that is wrong with the configured sensors."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence

from kf_ros.estimator import Estimator
from kf_ros.models.geometry import multiply, to_euler
from kf_ros.offline import replay
from kf_ros.offline.check.liveness import Liveness
from kf_ros.offline.check.motion import Motion
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.progress import Progress
from kf_ros.offline.sources import Event, Sources
from kf_ros.sensors.clock import say_step
from kf_ros.sensors.clock_steps import MIN_STEP, ClockStep
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import Settings

_TICK_RATE = 5.0  # Hz; findings do not depend on the rate of the output
_TOGETHER = 3.0  # s between the steps that sensors of different rates see


class Inspection:
    """`findings` are in order of first appearance, and `summary` is replay's."""

    def __init__(self, survey: Survey, settings: Settings, progress: Progress) -> None:
        self.settings, self.motion, self._survey = settings, Motion(), survey
        self.sources = sources = Sources(survey.bag, settings)
        self._estimator = estimator = Estimator(settings)
        steps = {
            name: survey.streams[topic].steps
            for name, topic in sources.topics.items()
            if topic in survey.streams and not estimator.channels[name].sensor.use_receipt_time
        }
        own_steps = {name: [s for s in found if s.in_stamps] for name, found in steps.items()}
        watches = [Liveness(n, t, estimator.channels[n].tally) for n, t in sources.topics.items()]
        events = _watched(_without_steps(sources.events(progress), own_steps), watches)
        rows = 0
        for estimate in replay.ticks(estimator, events, _TICK_RATE):
            rows += 1
            self.motion.add(estimate)
        for watch in watches:
            watch.look(survey.bag.end)
        if not rows:
            estimator.findings.say(None, "no_estimate", Level.FAULT, "the filter gave no estimate")
        self._say_steps(own_steps)
        recorder_stepped = self._say_recorders_steps(steps)
        self.summary = replay.summary(estimator, sources)
        lapses = [finding for watch in watches for finding in watch.findings(survey.bag)]
        stops = {f.sensor: f.first_seen for f in lapses if f.code == "stopped"}
        self.findings = [
            finding
            for finding in replay.findings(estimator, sources)
            if not (finding.code == "sim_time" and recorder_stepped)
            if not (
                finding.code == "silent" and finding.first_seen > stops.get(finding.sensor, 1e99)
            )
        ]
        self.findings += lapses + self._missing()

    def straightened_imu(self) -> dict[str, list[float]]:
        """The mounting by which the robot would drive level and forwards, as a remedy."""
        for name, topic in self.sources.topics.items():
            sensor = self._estimator.channels[name].sensor
            if sensor.type == "imu" and (samples := self._survey.streams[topic].samples):
                mount = self._estimator.mounts.of(sensor, samples[0].frame)
                turn = multiply(self.motion.straightening(), mount.base_from_sensor)
                return {f"{name}.mount_rpy": [round(angle, 3) + 0.0 for angle in to_euler(turn)]}
        return {}

    def _missing(self) -> list[Finding]:
        sources, bag = self.sources, self.sources.bag
        remedy = {"sensors": " ".join(sources.topics)}
        texts = {
            sensor.name: f"{sensor.topic}: the bag has no messages for {sensor.name}"
            for sensor in self.settings.sensors
        }
        return [
            Finding(name, "no_topic", Level.FAULT, texts[name], remedy, bag.start, bag.end)
            for name in sources.missing
        ]

    def _say_steps(self, steps: Mapping[str, Sequence[ClockStep]]) -> None:
        for name, found in steps.items():
            for step in found:
                self._estimator.findings.now = step.at
                say_step(self._estimator.findings, self._estimator.channels[name].sensor, step)

    def _say_recorders_steps(self, steps: Mapping[str, Sequence[ClockStep]]) -> bool:
        """If every sensor's receipts jump together, no sensor is to blame."""
        first, *others = [[s for s in found if not s.in_stamps] for found in steps.values()] or [[]]
        shared = [
            step
            for step in first
            if others and all(any(_alike(step, s) for s in found) for found in others)
        ]
        for step in shared:
            text = f"the recorder's clock steps {step}, while the sensors' stamps keep their pace"
            self._estimator.findings.now = step.at
            self._estimator.findings.say(None, "clock_step", Level.WARNING, text)
        return bool(shared)


def _alike(a: ClockStep, b: ClockStep) -> bool:
    sizes = a.age_after - a.age_before, b.age_after - b.age_before
    return abs(a.at - b.at) < _TOGETHER and abs(sizes[0] - sizes[1]) < MIN_STEP


def _watched(events: Iterable[Event], watches: Sequence[Liveness]) -> Iterator[Event]:
    looked = -1.0
    for event in events:
        yield event
        if event[0] - looked >= 1.0:
            looked = event[0]
            for watch in watches:
                watch.look(looked)


def _without_steps(
    events: Iterable[Event], steps: Mapping[str, Sequence[ClockStep]]
) -> Iterator[Event]:
    """Stamps as if no clock had been set, so that a step gets no sound sensor blamed."""
    repairs = {}
    for name, found in steps.items():
        if found:
            ages = [found[0].age_before]
            for step in found:
                ages.append(ages[-1] + step.age_after - step.age_before)
            right = min(ages, key=abs)
            repairs[name] = [step.at for step in found], [age - right for age in ages]
    for received, name, message in events:
        if name in repairs and isinstance(message, tuple) and message.stamp > 0.0:
            times, shifts = repairs[name]
            stamp = message.stamp + shifts[bisect_right(times, received)]
            yield received, name, message._replace(stamp=stamp)
        else:
            yield received, name, message
