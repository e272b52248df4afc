"""Bags that rosbags writes, and what our reader makes of them. Skips a test without rosbags."""

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.sensors import messages, wire

rosbag1, rosbag2, highlevel, typesys = (
    pytest.importorskip(f"rosbags.{name}")
    for name in ("rosbag1", "rosbag2", "highlevel", "typesys")
)
ROS1, ROS2 = map(typesys.get_typestore, (typesys.Stores.ROS1_NOETIC, typesys.Stores.ROS2_HUMBLE))
START, COUNT, CUSTOM = 1_700_000_000, 1200, "acme_msgs/msg/Picture"
ROS2_KINDS = [f"{s}-{c}" for s in ("mcap", "sqlite3") for c in ("none", "file", "message")]
KINDS = [*ROS2_KINDS, "mcap-storage", "ros1-none", "ros1-bz2", "ros1-lz4"]


def imu_row(n):
    stamp, three, nine = START + n / 64, (float(n),) * 3, (0.5,) * 9
    imu = messages.Imu(stamp, "imu", (0.0, 0.0, 0.0, 1.0), nine, three, nine, three, nine)
    return "/imu", stamp, wire.encode(imu)


IMU_ROWS = [imu_row(n) for n in range(COUNT)]


def write(path, kind, numbers=range(COUNT)):
    """IMU messages among larger ones of a type that nothing defines. Returns the one data file."""
    storage, packing = kind.split("-")
    custom = {"msgdef": "not a definition"}
    if storage == "ros1":
        path.mkdir()
        writer = rosbag1.Writer(path / "run.bag")
        if packing != "none":
            writer.set_compression(rosbag1.Writer.CompressionFormat[packing.upper()])
        writer.chunk_threshold = 200_000
        custom["md5sum"] = "0" * 32
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        mode = rosbag2.CompressionMode[packing.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        custom["rihs01"] = "RIHS01_" + "0" * 64
    random = np.random.default_rng(0)
    with writer:
        name, store = ("imu", ROS1) if storage == "ros1" else ("/imu", ROS2)
        imu = writer.add_connection(name, messages.IMU, typestore=store)
        camera = writer.add_connection("/camera", CUSTOM, **custom)
        for n in numbers:
            _, stamp, data = IMU_ROWS[n]
            data = ROS2.cdr_to_ros1(data, messages.IMU) if storage == "ros1" else data
            writer.write(imu, wire.nanoseconds(stamp), data)
            if n % 10 == 5:
                writer.write(camera, wire.nanoseconds(stamp), b"\0" + random.bytes(20_000))
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


def read(path, topic="/imu"):
    with Bag(path) as bag:
        return list(bag.messages([topic])), bag.notes


def refusal(path):
    with pytest.raises(InputError) as error:
        Bag(path)
    assert "\n" not in str(error.value) and str(path) in str(error.value)
    return str(error.value)
