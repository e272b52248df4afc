"""A parameter file in the making."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_ros.settings import Settings, load


class Draft(NamedTuple):
    """Parameters, and the comment above each one that was not given.

    It may hold the lines of a sensor that is not in `sensors`, until `pruned` drops them.
    """

    parameters: Mapping[str, Any]
    reasons: Mapping[str, str] = {}

    @property
    def settings(self) -> Settings:
        """The parameters, checked."""
        return load(self.parameters)

    def changed(self, changes: Mapping[str, Any], reason: str = "") -> Draft:
        """With these parameters too. The first of them carries the `reason`."""
        values = {name: np.asarray(value).tolist() for name, value in changes.items()}
        reasons = dict(self.reasons) | dict.fromkeys(list(changes)[: bool(reason)], reason)
        return Draft({**self.parameters, **values}, reasons)

    def annotated(self, name: str, remark: str) -> Draft:
        """With a further sentence in the comment on one parameter."""
        sentences = filter(None, (self.reasons.get(name), remark[0].upper() + remark[1:]))
        return self._replace(reasons={**self.reasons, name: ". ".join(sentences)})

    def using(self, names: Iterable[str]) -> Draft:
        """With just these sensors."""
        return self.changed({"sensors": " ".join(names)})

    def pruned(self, names: Iterable[str]) -> Draft:
        """Without the lines of these sensors."""
        prefixes = tuple(f"{name}." for name in names)
        kept = {k: value for k, value in self.parameters.items() if not k.startswith(prefixes)}
        return Draft(kept, {name: text for name, text in self.reasons.items() if name in kept})
