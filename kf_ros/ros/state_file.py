"""`state_file`: the estimator's snapshot on disk, over a restart. This file imports without ROS."""

from __future__ import annotations

import json
import math
import os
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline.atomic import atomic_output
from kf_ros.ros.file_claim import FileClaim
from kf_ros.sensors.findings import Level

FORMAT, VERSION = "kf_ros state", 1
PERIOD = 25.0  # s between saves: a power cut loses little, and flash memory lasts
_PARKED_PERIOD = 10.0  # s at least between two saves for having parked, in stop-and-go work
_HAND_OVER = 2.0  # s that a restarted node waits for the one before it to let go of the file
_OPENING = f'{{"format":"{FORMAT}"'.encode()  # of every version, but for white space
_MAX_SIZE = 2**22  # bytes; a hundred times what sixteen sensors need
_EXIT_WAIT = 4.0  # s for a disk that hangs; launch turns to SIGTERM after five


class StateFile:
    """Resumes the estimator from the file, and saves on a thread of its own.

    A file that could not be read is never overwritten. Nothing here raises: a fault is a finding.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._path = Path(os.path.expanduser(estimator.settings.state_file)).absolute()
        self._writer: threading.Thread | None = None
        self._saved: dict[str, Any] | None = None
        self._last = (-math.inf, -math.inf)  # of a save: on the node's clock, and the monotonic one
        self._last_parked = self._last
        self._milestone: object = None
        self._unwritable = ""  # why the last save failed
        self._damage = ""  # said until a sound file has taken its place
        self._claim = FileClaim(self._path)
        self._is_in_use = not self._claim.acquire(_HAND_OVER)  # by another node
        self._now = 0.0
        self._saved_parked = True  # as the last save, or the file of an earlier run, has the robot
        self._off = ""  # why nothing is saved in this run
        try:
            self._off = "" if self._is_in_use else self._load()
        except OSError as error:
            self._off = f"cannot be read ({error.strerror})"

    def review(self, now: float, milestone: object) -> None:
        """Say what is wrong, and start a save if one is due, or `milestone` has changed."""
        self._say_faults()
        self._now = now
        if not self._may_save():
            return
        due = self._since(self._last) >= PERIOD
        if self._estimator.is_parked and not self._saved_parked:
            due = due or self._since(self._last_parked) >= _PARKED_PERIOD
        if (due or milestone != self._milestone) and self._start_saving():
            self._milestone = milestone

    def follow_motion(self) -> None:
        """Save as soon as the robot sets off, so that a power cut finds no outdated pose."""
        if self._saved_parked and not self._estimator.is_parked and self._may_save():
            self._start_saving()

    def close(self) -> str:
        """Save for the last time, and let go of the file. Gives the reason if saving failed."""
        try:
            return "" if self._off or self._is_in_use else self._save_and_wait()
        finally:
            self._claim.release()

    def _since(self, then: tuple[float, float]) -> float:
        return max(abs(self._now - then[0]), time.monotonic() - then[1])

    def _may_save(self) -> bool:
        return not (self._off or self._is_in_use or (self._writer and self._writer.is_alive()))

    def _save_and_wait(self) -> str:
        deadline = time.monotonic() + _EXIT_WAIT
        if self._has_finished(deadline):
            self._start_saving()
        if not self._has_finished(deadline):
            self._unwritable = f"{self._path} was not written within {_EXIT_WAIT:g} s"
        return self._unwritable and f"state_file: {self._unwritable}"

    def _load(self) -> str:
        path = self._path
        if not os.path.exists(path):
            if not os.access(path.parent, os.W_OK | os.X_OK) or not path.parent.is_dir():
                self._unwritable = f"cannot write {path}: {path.parent} is no writable folder"
            return ""
        if not path.is_file():
            return "is not an ordinary file"
        with path.open("rb") as file:
            data = file.read(_MAX_SIZE)
        try:
            content = json.loads(data, parse_constant=_refuse_constant)
        except (ValueError, RecursionError):
            return self._set_aside("it is not whole JSON") if _is_ours(data) else "is no state file"
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            return "is no state file"
        version, state = content.get("version"), content.get("state")
        if type(version) is int and version > VERSION:
            return f"has format version {version}, and this release reads up to {VERSION}"
        if version != VERSION or not isinstance(state, dict):
            return self._set_aside("it lacks its version or its state")
        try:
            self._estimator.resume(state)
        except InputError as error:
            return self._set_aside(str(error))
        self._saved = state
        self._say("state_file_read", Level.NOTE, f"resuming from {path}")
        return ""

    def _set_aside(self, cause: str) -> str:
        damaged = Path(os.path.realpath(self._path))
        names = (Path(f"{damaged}.damaged{f'-{n}' if n else ''}") for n in count())
        aside = next(name for name in names if not os.path.lexists(name))
        try:
            damaged.rename(aside)
        except OSError as error:
            return f"is damaged ({cause}) and cannot be moved aside ({error.strerror})"
        self._damage = f"{self._path} is damaged ({cause}), so it is moved to {aside} and not used"
        return ""

    def _say_faults(self) -> None:
        if self._damage and self._saved is None:
            self._say("state_file_damaged", Level.WARNING, self._damage)
        if self._is_in_use:
            text = (
                f"another node is using {self._path}, so this one neither reads nor saves it. "
                "Give each node a file of its own"
            )
            self._say("state_file_in_use", Level.WARNING, text)
        elif self._off:
            text = f"{self._path} {self._off}. It is left alone, and nothing is resumed or saved"
            self._say("state_file_unread", Level.WARNING, text)
        elif self._unwritable:
            self._say("state_file_unwritable", Level.WARNING, self._unwritable)

    def _say(self, code: str, level: Level, text: str) -> None:
        self._estimator.findings.say(None, code, level, f"state_file: {text}")

    def _start_saving(self) -> bool:
        """False while there is nothing to save."""
        state = self._estimator.snapshot()
        if state is None:
            return False
        self._last, self._saved_parked = (self._now, time.monotonic()), self._estimator.is_parked
        if self._saved_parked:
            self._last_parked = self._last
        if state != self._saved:
            self._writer = threading.Thread(None, self._write, "state_file", (state,), daemon=True)
            self._writer.start()
        return True

    def _has_finished(self, deadline: float) -> bool:
        if self._writer:
            self._writer.join(max(deadline - time.monotonic(), 0.0))
        return not (self._writer and self._writer.is_alive())

    def _write(self, state: dict[str, Any]) -> None:
        saved = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        content = {"format": FORMAT, "version": VERSION, "saved": saved, "state": state}
        if not self._claim.acquire():  # its folder has appeared since the start
            self._is_in_use = True
            return
        try:
            text = json.dumps(content, allow_nan=False)
            if self._path.exists() and not self._path.stat().st_mode & 0o222:
                raise ValueError("it is marked read-only")  # a rename would not mind
            with atomic_output(self._path, overwrite=True) as draft:
                draft.write_text(text + "\n", "utf-8")
        except InputError as error:
            self._unwritable = str(error)
        except (OSError, ValueError) as error:
            self._unwritable = f"cannot write {self._path}: {error}"
        else:
            self._saved, self._unwritable = state, ""
            _sync(Path(os.path.realpath(self._path)).parent)


def _is_ours(data: bytes) -> bool:
    """It opens as a state file does, as far as it goes. A power cut can leave zeros behind."""
    opening, found = (b"".join(text.split()) for text in (_OPENING, data.strip(b"\0")[:200]))
    return opening.startswith(found[: len(opening)])


def _refuse_constant(name: str) -> None:
    raise ValueError(name)


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
