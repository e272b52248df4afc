"""Writing an MCAP bag that `ros2 bag play` takes."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kf_ros.errors import InputError
from kf_ros.offline.atomic import StrPath, atomic_output
from kf_ros.offline.bags.reader import standard_types
from kf_ros.sensors.wire import nanoseconds

if TYPE_CHECKING:
    from rosbags.interfaces import Connection, Qos


class BagWriter:
    """A context manager that writes a rosbag2 folder, or a lone file if `path` ends in .mcap.

    The bag appears only when the block ends well. `inputs` and `overwrite` are `atomic_output`'s.
    """

    def __init__(
        self, path: StrPath, *, inputs: Iterable[StrPath] = (), overwrite: bool = False
    ) -> None:
        self._path = Path(path)
        self._output = atomic_output(path, inputs=inputs, overwrite=overwrite)
        self._connections: dict[tuple[str, str], Connection] = {}

    def __enter__(self) -> BagWriter:
        from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

        if self._path.suffix in (".bag", ".db3"):
            raise InputError(f"cannot write {self._path}: give a folder or an .mcap file")
        with ExitStack() as stack:
            folder = draft = stack.enter_context(self._output)
            if self._path.suffix == ".mcap":
                folder = draft.with_name("folder")

                @stack.push
                def keep_the_file(failure: type[BaseException] | None, *_: object) -> None:
                    if failure is None:
                        next(folder.glob("*.mcap")).rename(draft)

            # Version 9 spells QoS in a way that Humble cannot read; later releases read both.
            self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            stack.enter_context(self._writer)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def write(self, topic: str, message_type: str, received: float, data: bytes) -> None:
        """Add the CDR bytes of a standard message, received at this many seconds."""
        connection = self._connections.get((topic, message_type))
        if connection is None:
            qos = [_latched()] if topic.endswith("/tf_static") else []
            connection = self._connections[topic, message_type] = self._writer.add_connection(
                topic, message_type, typestore=standard_types(), offered_qos_profiles=qos
            )
        self._writer.write(connection, nanoseconds(received), data)


def _latched() -> Qos:
    """The profile of a static transform broadcaster, which reaches late subscribers."""
    from rosbags import interfaces

    unlimited = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=interfaces.QosDurability.TRANSIENT_LOCAL,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
