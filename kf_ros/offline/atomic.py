"""Outputs that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kf_ros.errors import OUT_OF_ROOM, InputError

StrPath = str | os.PathLike[str]

_METADATA = "metadata.yaml"
_STORAGE_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".db3-wal", ".db3-shm")


@contextmanager
def atomic_output(
    path: StrPath, *, inputs: Iterable[StrPath] = (), overwrite: bool = False
) -> Iterator[Path]:
    """Give a free path of the same name, at which to make a file or folder that becomes `path`.

    An output that cannot or must not be written raises `InputError` on entry. If the block
    raises, nothing is left behind and an earlier output stays as it was.
    """
    target = Path(os.path.realpath(path))
    with _naming_failure(path):
        for source in inputs:
            _refuse_overlap(path, target, Path(source))
        _refuse_existing(path, target, overwrite)
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    # Named before it is made, so that Ctrl-C cannot fall between making it and owning it.
    scratch = target.parent / f".kf_ros-{os.urandom(8).hex()}.partial"
    try:
        with _naming_failure(path):
            scratch.mkdir(0o700)
        # The scratch folder is private, but what is made inside it has ordinary permissions.
        draft = scratch / "new" / target.name
        try:
            draft.parent.mkdir()
            yield draft
        except OSError as error:
            if error.errno not in OUT_OF_ROOM:
                raise
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        with _naming_failure(path):
            for file in _files(draft):
                with file.open("rb") as written:
                    os.fsync(written.fileno())
            _refuse_existing(path, target, overwrite)  # one may have appeared meanwhile
            _replace(target, draft, aside=scratch / "old")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _naming_failure(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _files(path: Path) -> Iterator[Path]:
    """The file itself, or the files directly in the folder: bags have no deeper ones."""
    return (file for file in (path.iterdir() if path.is_dir() else [path]) if file.is_file())


def _identities(paths: Iterable[Path]) -> set[tuple[int, int]]:
    """The device and inode of each path that exists, whatever link or letter case reaches it."""
    found = set()
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found.add((status.st_dev, status.st_ino))
    return found


def _refuse_overlap(path: StrPath, target: Path, source: Path) -> None:
    # A bag given by its metadata is the whole folder.
    real = Path(os.path.realpath(source.parent if source.name == _METADATA else source))
    output, given = _identities([target]), _identities([real])
    if target == real or output & given:
        relation = "is"
    elif given & _identities(target.parents):
        relation = "lies inside"
    elif output & _identities(real.parents):
        relation = "contains"
    elif output and _identities(_files(target)) & _identities(_files(real)):
        relation = "shares a file with"
    else:
        return
    raise InputError(f"the output {path} {relation} the input {source}: choose another")


def _refuse_existing(path: StrPath, target: Path, overwrite: bool) -> None:
    if not os.path.lexists(target):
        return
    if target.is_dir():
        if not _holds_only_a_bag(target):
            raise InputError(f"{path} is a folder that is not just a bag: choose another output")
    elif not target.is_file():
        raise InputError(f"{path} is not an ordinary file: choose another output")
    if not overwrite:
        raise InputError(f"{path} exists already: choose another output, or give --force")


def _holds_only_a_bag(folder: Path) -> bool:
    others = [entry for entry in folder.iterdir() if entry.name != _METADATA]
    only_storage = all(e.is_file() and e.name.endswith(_STORAGE_ENDINGS) for e in others)
    return bool(others) and only_storage and (folder / _METADATA).is_file()


def _replace(target: Path, draft: Path, aside: Path) -> None:
    """Rename `draft` to `target`. Only a file can take the place of a file in a single step."""
    try:
        if target.is_dir() or (target.exists() and draft.is_dir()):
            target.rename(aside)
        draft.replace(target)
    except BaseException:
        if aside.exists() and not target.exists():
            aside.rename(target)
        raise
