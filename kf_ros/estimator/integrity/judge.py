"""The verdict on one measurement: fuse it, reject it, hold it back, or take its word."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.estimator.gate import RAN_OFF, STEPPED, Verdict, threshold
from kf_ros.estimator.integrity import recovery
from kf_ros.estimator.integrity.monitor import CALM, UNEASY, Key, Memory, Score, parts
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.protocol import Innovation, Measurement, Model

EXCLUDED = "excluded"
NO_INNOVATION = Innovation(False, (), 0.0, np.zeros((0, 0)))
_COMPARE_ONLY = -1.0  # a gate
# Without a source the filter's own error lasts, and leaves even a sound one uneasy now and then.
_CALM_FOR = 4.0  # s; so only this much of a long probation starts anew for that


class Judge:
    """For any model. Only the inertial one has sources that can be excluded."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._inertial = model if isinstance(model, InertialModel) else None

    def verdict(self, m: Measurement, memory: Memory) -> tuple[Verdict, Memory]:
        """Fuse `m`, or those parts of it that may be."""
        if self._inertial and (reason := self._inertial.screen(m)):
            return Verdict(reason, NO_INNOVATION), memory
        name, pieces = m.sensor.name, parts(m.components)
        before, whole = self._model.state, None
        for part, _, _ in pieces:
            score = memory.score((name, part))
            if score.exclusion or recovery.has_stepped(score):
                break
        else:
            whole = self._model.fuse(m, threshold(m.sensor.gate, len(m.z)))
            if whole.accepted:
                for part, names, rows in pieces:
                    score = self._scored(memory.score((name, part)), m, names, rows, whole)
                    memory = memory.scoring((name, part), score)
                if self._inertial and math.hypot(*whole.residual) > recovery.FAR_OFF:
                    recovery.after_far_jump(self._inertial, before)
                return Verdict(ACCEPTED, whole), memory

        if len(pieces) == 1:
            return self._part((name, pieces[0][0]), m, whole, memory)
        whole = whole or self._model.fuse(m, _COMPARE_ONLY)
        refused, jump, cause = {}, 0.0, ""
        for part, names, _ in pieces:
            verdict, memory = self._part((name, part), m.only(names), None, memory)
            jump, cause = max(jump, verdict.jump), cause or verdict.cause
            if verdict.outcome != ACCEPTED:
                refused[part] = verdict.outcome
        outcome = (
            "outlier_height" if [*refused] == ["height"] else min(refused.values(), default="")
        )
        return Verdict(
            outcome or ACCEPTED, whole._replace(accepted=not refused), jump, cause
        ), memory

    def _part(
        self, key: Key, m: Measurement, failed: Innovation | None, memory: Memory
    ) -> tuple[Verdict, Memory]:
        model, limit = self._model, threshold(m.sensor.gate, len(m.z))
        score = memory.score(key)
        held_back = bool(score.exclusion) or recovery.has_stepped(score)
        innovation = failed or model.fuse(m, _COMPARE_ONLY if held_back else limit)
        if held_back and not score.exclusion and not recovery.is_still_off(score, innovation):
            innovation = model.fuse(m, limit)
        if not (innovation.accepted or held_back or m.sensor.fuse):
            return Verdict("outlier", innovation), memory  # an assumption that is simply not made
        before = score.stamp
        score = self._scored(score, m, m.components, range(len(m.z)), innovation)
        if innovation.accepted:
            return Verdict(ACCEPTED, innovation), memory.scoring(key, score)

        fits = innovation.nis <= limit
        if exclusion := score.exclusion:
            if not fits or score.level > UNEASY:
                kept = max(exclusion.probation - _CALM_FOR, 0.0) if fits else 0.0
                exclusion = exclusion._replace(
                    agreed_since=max(m.stamp - kept, exclusion.agreed_since),
                    disagreed=exclusion.disagreed + min(m.stamp - before, 1.0),
                )
            back = score.level < CALM and m.stamp - exclusion.agreed_since >= exclusion.probation
            score = score._replace(exclusion=None if back else exclusion)
            if fits:
                return Verdict(EXCLUDED, innovation), memory.scoring(key, score._replace(misses=()))
        score = recovery.with_miss(self._inertial, score, m.stamp, innovation, limit)
        drift = recovery.agreed_drift(self._inertial, key, score, m, memory, fits)
        if drift is None:
            return Verdict(EXCLUDED if exclusion else "outlier", innovation), memory.scoring(
                key, score
            )
        memory = recovery.prepared(self._inertial, key, score, m, drift, memory)
        model.anchor(m, drift)
        jump = math.hypot(*innovation.residual)
        stepped = STEPPED if not drift or recovery.has_stepped(score) else ""
        coasted = self._inertial and self._inertial.state and self._inertial.state.coasts
        cause = "" if coasted else RAN_OFF if recovery.has_run_off(score) else stepped
        cause = "" if self._inertial and key[1] in ("speed", "climb", "turn rate") else cause
        score = Score(
            m.stamp,
            sigma=score.sigma,
            last_fused=m.stamp,
            first_fused=min(score.first_fused, m.stamp),
            anchored=m.stamp,
        )
        return Verdict(ACCEPTED, innovation._replace(accepted=True), jump, cause), memory.scoring(
            key, score
        )

    def _scored(
        self,
        score: Score,
        m: Measurement,
        names: tuple[str, ...],
        rows: tuple[int, ...] | range,
        innovation: Innovation,
    ) -> Score:
        accepted, residual, _, S = innovation
        inertial, strain, sigmas = self._inertial, 0.0, []
        if inertial and inertial.state:
            strain = inertial.source_of(m).strain(inertial.state, names)
            sigmas = [residual[row] / math.sqrt(S.item(row, row)) for row in rows]
        return score.observed(
            m.stamp, sigmas, strain, math.sqrt(m.R.item(rows[0], rows[0])), accepted
        )
