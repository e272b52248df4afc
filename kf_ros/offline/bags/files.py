"""From the path that a user gives to the files of the bag, and from a file to its contents."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from kf_ros.errors import InputError
from kf_ros.offline.bags import mcap, ros1
from kf_ros.offline.bags.compression import ZSTD_MAGIC, unpack_file
from kf_ros.offline.bags.storage import Storage, read_at

_METADATA = "metadata.yaml"
_MAX_METADATA = 1 << 22  # bytes; thousands of topics take less
_SQLITE_MAGIC = b"SQLite format 3\0"
_ENDING = r"\.(mcap|db3|bag)(\.zstd|\.active)?"
# Since Lyrical: the part's number, the recording's name, and when the part began.
_NUMBER_FIRST = re.compile(r"(?P<number>\d+)_(?P<name>.*)_\d{4}(_\d\d){2}-\d\d(_\d\d){2}" + _ENDING)
# Before: the name, then for one that was split a number, which in ROS 1 may follow a date.
_NUMBER_LAST = re.compile(r"(?P<name>[^.].*?|)((_?\d{4}(-\d\d){5})?_(?P<number>\d+))?" + _ENDING)


def find_files(path: Path, notes: list[str]) -> list[Path]:
    """The files that hold the messages of the bag at `path`, oldest first."""
    if not path.exists():
        raise InputError(f"there is no bag at {path}: no such file or folder")
    if path.name == _METADATA:
        path = path.parent
    elif path.is_file():
        return [path]
    elif not path.is_dir():
        raise InputError(f"{path} is not a bag: it is neither a file nor a folder")

    files = [file.name for file in path.iterdir() if file.is_file()]
    matches = [_NUMBER_FIRST.fullmatch(name) or _NUMBER_LAST.fullmatch(name) for name in files]
    parts = sorted((int(m["number"] or 0), m[0], m["name"]) for m in matches if m)
    names = [name for _, name, _ in parts]
    listed = _listed(path / _METADATA, notes)
    if present := [name for name in listed if (path / name).is_file()]:
        notes += [f"{name} is missing: reading the rest" for name in listed if name not in present]
        notes += [f"{name} is not in {_METADATA}: not read" for name in names if name not in listed]
        return [path / name for name in present]

    if not names:
        raise InputError(_why_no_files(path, listed))
    # A recorder that stops while compressing leaves a file in both forms.
    parts = [p for p in parts if not (p[1].endswith(".zstd") and p[1][: -len(".zstd")] in names)]
    if len({name for _, _, name in parts}) > 1 or len({n for n, _, _ in parts}) < len(parts):
        raise InputError(f"{path} holds several recordings, such as {names[0]}: give one of them")
    for (before, _, _), (after, name, _) in pairwise(parts):
        if after > before + 1:
            notes.append(f"the part before {name} is missing: reading the rest")
    if listed:
        notes.append(f"{listed[0]} is missing: reading the bag files that are in {path}")
    return [path / name for _, name, _ in parts]


def _listed(metadata: Path, notes: list[str]) -> list[str]:
    """The names of the files. All else in the metadata is in them too, and truer after a cut."""
    if not metadata.is_file():
        return []
    import yaml

    try:
        # Not the C loader, which deep nesting crashes.
        document = yaml.safe_load(read_at(metadata, 0, _MAX_METADATA))
        information = document["rosbag2_bagfile_information"]
        return list(dict.fromkeys(Path(name).name for name in information["relative_file_paths"]))
    except (yaml.YAMLError, OSError, LookupError, TypeError, ValueError, RecursionError):
        notes.append(f"{_METADATA} cannot be read: reading the bag files beside it")
        return []


def _why_no_files(folder: Path, listed: list[str]) -> str:
    if listed:
        return f"{folder} has no messages: {listed[0]}, which its {_METADATA} lists, is missing"
    inner = min(folder.glob(f"*/{_METADATA}"), default=None)
    hint = f" (did you mean {inner.parent}?)" if inner else ""
    return f"{folder} is not a bag: it holds no .mcap, .db3 or .bag file{hint}"


def open_file(path: Path, scratch: Callable[[], Path]) -> Storage:
    """The contents of one file, in the format that its first bytes name."""
    source, start = path, read_at(path, 0, 16)
    if not start:
        raise InputError(f"{path} is empty")
    if start.startswith(ZSTD_MAGIC):
        source = scratch() / path.name
        unpack_file(path, source)
        start = read_at(source, 0, 16)
        if not start:
            raise InputError(f"{path} is cut off or damaged before its first whole message")
    if start.startswith(mcap.MAGIC):
        return mcap.open_mcap(source)
    if start.startswith(ros1.MAGIC):
        return ros1.open_ros1(source)
    if start == _SQLITE_MAGIC:
        from kf_ros.offline.bags.db3 import open_db3  # spares other formats importing SQLite

        return open_db3(source, scratch)
    raise InputError(f"{path} is not a bag: it is not MCAP, SQLite or ROS 1's format 2.0")
