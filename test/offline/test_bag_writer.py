import dataclasses
import os
import sqlite3
from contextlib import closing
from importlib.util import find_spec

import pytest
import yaml

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag, BagWriter
from kf_ros.offline.simulation import Scenario, simulate, write_simulation
from kf_ros.sensors import messages, wire

NEEDS_ROSBAGS = pytest.mark.skipif(not find_spec("rosbags"), reason="writing MCAP needs rosbags")
NAMES = ["run.db3", *(pytest.param(name, marks=NEEDS_ROSBAGS) for name in ("run", "run.mcap"))]
MOUNTED = Scenario(
    duration=2,
    imu_rpy=(0.0, 0.0, 3.141592653589793),
    antenna_xyz=(1.0, 0.0, 2.0),
    wheel_rate=10,
    pose_rate=2,
    gnss_velocity_rate=5,
    gnss_latency=0.13,
)


@pytest.mark.parametrize("name", NAMES)
def test_simulated_bag_holds_the_simulated_messages(tmp_path, name):
    write_simulation(MOUNTED, tmp_path / name, tf_static=False)
    assert os.listdir(tmp_path) == [name]
    assert (tmp_path / name).is_file() == ("." in name)
    with Bag(tmp_path / name) as bag:
        read = [
            (received, topic, wire.decode(bag.topics[topic].message_type, data))
            for topic, received, data in bag.messages(bag.topics)
        ]
    assert read == list(simulate(MOUNTED))


@NEEDS_ROSBAGS
def test_mountings_are_latched_and_readable_by_the_embedded_definitions(tmp_path):
    from rosbags.highlevel import AnyReader

    write_simulation(MOUNTED, tmp_path / "run")
    with AnyReader([tmp_path / "run"]) as reader:
        decoded = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    imu, antenna = decoded["/tf_static"].transforms
    assert imu.child_frame_id == decoded["/imu/data"].header.frame_id
    assert imu.transform.rotation.z == pytest.approx(1)
    assert antenna.child_frame_id == decoded["/gps/fix"].header.frame_id
    assert (antenna.header.frame_id, antenna.transform.translation.z) == ("base_link", 2)

    metadata = yaml.safe_load((tmp_path / "run" / "metadata.yaml").read_text())
    first = metadata["rosbag2_bagfile_information"]["topics_with_message_count"][0]
    assert first["topic_metadata"]["name"] == "/tf_static"
    (qos,) = yaml.safe_load(first["topic_metadata"]["offered_qos_profiles"])
    assert (qos["reliability"], qos["durability"]) == (1, 1)  # reliable, transient local


def test_db3_answers_the_queries_of_humbles_player(tmp_path):
    write_simulation(MOUNTED, tmp_path / "run.db3")
    with closing(sqlite3.connect(tmp_path / "run.db3")) as database:
        topics = (
            "SELECT name, type, serialization_format, offered_qos_profiles FROM topics ORDER BY id"
        )
        *first, profiles = database.execute(topics).fetchone()
        rows = "SELECT timestamp FROM messages JOIN topics ON messages.topic_id = topics.id"
        times = [time for (time,) in database.execute(rows + " ORDER BY messages.timestamp")]
    assert first == ["/tf_static", messages.TRANSFORMS, "cdr"]
    (qos,) = yaml.safe_load(profiles)
    assert (qos["reliability"], qos["durability"], qos["deadline"]["nsec"]) == (1, 1, 0)
    assert times[1:] == [wire.nanoseconds(record[0]) for record in simulate(MOUNTED)]


@NEEDS_ROSBAGS
def test_sensors_at_the_base_need_no_transforms(tmp_path):
    write_simulation(Scenario(duration=1, truth_rate=0), tmp_path / "run")
    with Bag(tmp_path / "run") as bag:
        assert set(bag.topics) == {"/imu/data", "/gps/fix"}


@pytest.mark.parametrize("name", NAMES)
def test_interrupted_bag_leaves_nothing(tmp_path, name):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / name) as bag:
        bag.write("/tf", messages.TRANSFORMS, 1.0, wire.encode_transforms([]))
        raise KeyboardInterrupt
    assert not os.listdir(tmp_path)


@NEEDS_ROSBAGS
def test_bag_is_replaced_only_on_request(tmp_path):
    shorter = dataclasses.replace(MOUNTED, duration=1)
    write_simulation(MOUNTED, tmp_path / "run")
    with pytest.raises(InputError, match="exists already"):
        write_simulation(shorter, tmp_path / "run")
    write_simulation(shorter, tmp_path / "run", overwrite=True)
    with Bag(tmp_path / "run") as bag:
        assert bag.end - bag.start == 1


def test_name_of_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="folder or an"):
        write_simulation(MOUNTED, tmp_path / "run.bag")
