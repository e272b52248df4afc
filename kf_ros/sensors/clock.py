"""Put a sensor's stamps on the estimator's clock."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kf_ros.sensors.clock_lead import MIN_LEAD, LeadWatch
from kf_ros.sensors.clock_steps import ClockStep, StepWatch
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import SensorSettings

MAX_AHEAD = 0.5  # s; stamps further ahead of their receipt are shifted, and nearer ones only named
_HARMFUL_LEAD = 0.2  # s; the output then lags a brisk turn by 10°
OTHER_EPOCH = 30.0  # s; no queue holds a message this long
SAME_CLOCK = 0.5  # s; offsets this close are one offset and some jitter
_ADOPT_AFTER = 1.0  # s of a steady offset; a backlog after a stall arrives faster than this
_BURST_SPACING = 1e-5  # s between messages that were received together


class SensorClock:
    """Passes sound stamps on unchanged, and shifts those of a clock that is plainly another.

    A small lead is named and not shifted: it takes seconds to be sure of, and moving an IMU's
    stamps back by then would drop that much of its motion. The output allows for it instead.
    """

    def __init__(self, findings: Findings, history: float, peers: Sequence[SensorClock]) -> None:
        self.shift = 0.0  # added to the stamps, beyond `time_offset`
        self._findings, self._history, self._peers = findings, history, peers
        self._heard = False
        self._suspect: tuple[float, float] | None = None  # since when, and the stamps' age then
        self._last_receipt = -math.inf
        self._steps, self._lead = StepWatch(), LeadWatch()
        self._has_stepped = False
        self._received, self._receipt_gap = math.nan, math.inf

    def stamp(self, sensor: SensorSettings, header: float, received: float) -> float | None:
        """When a message was measured. None if its stamp cannot be believed."""
        if received > self._received:
            self._receipt_gap = received - self._received
        self._received = received
        if sensor.use_receipt_time or not 0.0 < header < math.inf:
            if not sensor.use_receipt_time and received > MAX_AHEAD:
                text = "messages have no stamp, so their time of arrival is used"
                self._findings.say(sensor, "no_stamp", Level.WARNING, text, use_receipt_time=True)
            self._last_receipt = max(received, self._last_receipt + _BURST_SPACING)
            return self._last_receipt

        if (step := self._steps.see(header, received)) and step.in_stamps:
            say_step(self._findings, sensor, step)
            self._has_stepped = True
        stamp = header + sensor.time_offset
        age = received - stamp
        if self.shift and -MAX_AHEAD / 2 <= age <= self._history / 2:
            self.shift = 0.0
        if age < -MIN_LEAD or self._lead.count:
            self._watch_lead(sensor, -age, received)
        if -MAX_AHEAD <= age - self.shift <= self._history:
            self._heard, self._suspect = True, None
            return stamp + self.shift

        if self._suspect is None or abs(age - self._suspect[1]) > SAME_CLOCK:
            self._suspect = (received, age)
        at_once = not self._heard and not 0.0 < age < OTHER_EPOCH
        if at_once or received - self._suspect[0] >= _ADOPT_AFTER:
            self._adopt(min(age, self._suspect[1]))
        elif age < self.shift:
            return None
        return stamp + self.shift

    def _watch_lead(self, sensor: SensorSettings, lead: float, received: float) -> None:
        if self.shift or self._has_stepped:  # those have findings of their own
            lead = 0.0
        # The receiving clock ticks at least as often as the fastest sensor's receipts change.
        tick = min(c._receipt_gap for c in (self, *self._peers)) if lead > MIN_LEAD else 0.0
        if lasting := self._lead.see(min(lead, MAX_AHEAD), received, tick):
            text = (
                f"its messages arrive {lasting:.2f} s before their stamps, so its clock is ahead "
                "of this one. Synchronise the clocks; an offset holds only until they drift further"
            )
            level = Level.FAULT if lasting >= _HARMFUL_LEAD else Level.WARNING
            offset = round(sensor.time_offset - lasting, 3)
            self._findings.say(sensor, "clock_offset", level, text, time_offset=offset)

    def _adopt(self, age: float) -> None:
        self._heard, self._suspect, self.shift = True, None, 0.0
        if not -MAX_AHEAD <= age <= self._history:
            # Sensors on one clock get one shift, which keeps the timing between them.
            shared = (p.shift for p in self._peers if p.shift and abs(p.shift - age) < SAME_CLOCK)
            self.shift = next(shared, age)


def say_step(findings: Findings, sensor: SensorSettings, step: ClockStep) -> None:
    """Record that a sensor's clock was set."""
    text = (
        f"its clock steps {step}, judging by its stamps and their arrival times, so no constant "
        "offset fits. Have NTP slew that clock, or step it only before the driver starts"
    )
    findings.say(sensor, "clock_step", Level.FAULT, text, use_receipt_time=True)
