"""What the contest has to say: each source's status, and the findings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from kf_ros.estimator.integrity.contest import Contest
from kf_ros.estimator.integrity.explanation import CONFIRMED, NAMED, Suspicion
from kf_ros.estimator.integrity.monitor import ALARM
from kf_ros.models.faults import Fault
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import SensorSettings

USED, DOUBTED, EXCLUDED = "used", "doubted", "excluded"
_CLOSE = 4.0  # nats behind the leader, within which a rival is as good an answer
_UNEXPLAINED = 15.0  # s, after which a fault that cannot be named is reported all the same
_RECENT = 20  # exclusions, among which a new one must not overlap its own last
_SETTLING = 5.0  # s after a fault, in which the others' counts still show its work

Sensors = Mapping[str, SensorSettings]  # by the names of their sources


class Accusations:
    """Reads the contest, and does not change it."""

    def __init__(
        self, exclusions: list[tuple[str, float, float]], devices: Mapping[str, str]
    ) -> None:
        """`exclusions` gets the name, the start and the end of each. `devices` says which sensors
        are outputs of one device, and so one witness."""
        self._devices = devices
        self._exclusions, self._open = exclusions, dict[str, int]()
        self._seen: dict[str, float] = {}  # since when each culprit has been one at every review
        self._named: dict[str, str] = {}  # for each such source, the name that users know

    def statuses(
        self, contest: Contest, sources: Iterable[str], sensors: Sensors
    ) -> dict[str, str]:
        """The status of each of the `sources`, by the name that users know."""
        doubted = contest.leader.doubted.union(_rivals(contest))
        statuses = {_name(source, sensors): USED for source in sources}
        statuses |= {_name(source, sensors): DOUBTED for source in doubted}
        return statuses | dict.fromkeys(self._open, EXCLUDED)

    def may_blame(self, contest: Contest, name: str, now: float) -> bool:
        """Whether a sensor's disagreement with the filter is, for all that is known, its own."""
        contested = contest.monitor.alarm or now - contest.contested_at < _SETTLING
        return name in self._named.values() or not contested

    def review(
        self, contest: Contest, now: float, findings: Findings, sensors: Sensors, unfit: set[str]
    ) -> None:
        """Name a source once the data has confirmed its fault, and leaves no other explanation.

        Then it is the only suspect, and the rest agree. The `unfit` are suspects in any case.
        """
        leader, rivals = contest.leader, _rivals(contest)
        # A challenger that has only just won may bring an old suspicion with it.
        confirmed = {f: s for f, s in leader.confirmed(now).items() if f.source in self._seen}
        self._seen = {source: self._seen.get(source, now) for source in leader.culprits}
        new = leader.culprits.difference(self._named)
        others = self._others(contest, now) | unfit
        suspects = {_name(source, sensors) for source in (*new, *rivals, *others)}
        if len(suspects) > 1 or contest.monitor.alarm or now < contest.monitor.awake_until:
            doubtful = [self._seen[fault.source] for fault in confirmed if fault.source in new]
            confirmed = {f: s for f, s in confirmed.items() if f.source not in new}
            since, closest = min(doubtful, default=now), min(rivals.values(), default=math.inf)
            if doubtful and len(suspects) > 1 and (closest < _CLOSE or now - since > _UNEXPLAINED):
                doubted = {_name(source, sensors) for source in new}
                _say_undecided(suspects, doubted, since, findings)
        self._named = {fault.source: _name(fault.source, sensors) for fault in confirmed}
        for fault, suspicion in confirmed.items():
            if sensor := sensors.get(fault.source):
                _say_at_fault(fault, suspicion, now, sensor, findings)
        out = {self._named[f.source]: s.since for f, s in confirmed.items() if _excludes(f)}
        self._keep_open(out, now)

    def close(self, now: float) -> None:
        """End the exclusions, since the filter starts afresh."""
        self._keep_open({}, now)

    def _others(self, contest: Contest, now: float) -> set[str]:
        """The sources in use that may be at fault too: those that still disagree, and a lone
        witness against the prediction, which has no residuals of its own."""
        leader, residuals = contest.leader, contest.monitor.residuals
        used = {
            part: own
            for part, own in residuals.items()
            if now - own.stamp < CONFIRMED and part not in leader.left_out
        }
        witnesses = {self._devices[source] for source, _ in used if source in self._devices}
        predicts = any(fault.subjects.isdisjoint(residuals) for fault in leader.faults)
        uneasy = {source for (source, _), own in used.items() if own.level > ALARM}
        return uneasy | witnesses if predicts and len(witnesses) < 2 else uneasy

    def _keep_open(self, out: Mapping[str, float], now: float) -> None:
        for name in self._open.keys() - out.keys():
            index = self._open.pop(name)
            self._exclusions[index] = (*self._exclusions[index][:2], now)
        for name in sorted(out.keys() - self._open.keys()):
            ends = [end for other, _, end in self._exclusions[-_RECENT:] if other == name]
            self._open[name] = len(self._exclusions)
            self._exclusions.append((name, max([out[name], *ends[-1:]]), math.inf))


def _rivals(contest: Contest) -> dict[str, float]:
    """The sources that rivals blame in place of the leader's, and how far behind those are."""
    leader, rivals = contest.leader, dict[str, float]()
    for challenger in contest.challengers.values():
        if challenger.rivals(leader) and challenger.misfit - leader.misfit < NAMED / 2:
            for source in challenger.culprits - leader.culprits:
                rivals[source] = min(rivals.get(source, math.inf), challenger.total - leader.total)
    return rivals


def _name(source: str, sensors: Sensors) -> str:
    return sensors[source].name if source in sensors else source.strip("()")


def _excludes(fault: Fault) -> bool:
    return fault.leaves_out or bool(fault.ignores)


def _say_at_fault(
    fault: Fault, suspicion: Suspicion, now: float, sensor: SensorSettings, findings: Findings
) -> None:
    code, action = (
        ("excluded", "left out") if _excludes(fault) else ("inconsistent", "trusted less")
    )
    seconds = now - suspicion.since
    text = (
        f"its {fault.parts[0]} has contradicted the other sources for {seconds:.0f} s, while "
        f"they agree with each other. It is {action} until it agrees again"
    )
    findings.say(sensor, code, Level.WARNING, text)
    findings.began(sensor, code, suspicion.since)


def _say_undecided(suspects: set[str], doubted: set[str], since: float, findings: Findings) -> None:
    text = (
        f"{' and '.join(sorted(suspects))} disagree, and the data cannot tell which is wrong. The "
        f"estimate relies less on {' and '.join(sorted(doubted))}"
    )
    findings.say(None, "undecided", Level.WARNING, text)
    findings.began(None, "undecided", since)
