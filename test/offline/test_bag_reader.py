"""Bags are written by rosbags, then split, stripped and cut as recorders and power losses do."""

import os
import shutil
import sqlite3
import struct
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag, Topic, compression
from kf_ros.sensors import messages, wire
from support.bags import (
    COUNT,
    CUSTOM,
    IMU_ROWS,
    KINDS,
    ROS2,
    ROS2_KINDS,
    START,
    highlevel,
    read,
    refusal,
    rosbag1,
    write,
)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    return {kind: write(folder / kind, kind) for kind in KINDS}


@pytest.fixture
def copy(originals, tmp_path):
    def copy_bag(kind):
        return Path(shutil.copytree(originals[kind].parent, tmp_path / kind)) / originals[kind].name

    return copy_bag


def snapshot(folder):
    return {
        p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes())
        for p in [folder, *folder.iterdir()]
    }


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_bag_gives_the_same_messages_and_stays_untouched(copy, kind):
    file = copy(kind)
    before, metadata = snapshot(file.parent), file.with_name("metadata.yaml")
    with Bag(file.parent) as bag:
        assert bag.topics == {"/imu": Topic(messages.IMU, COUNT), "/camera": Topic(CUSTOM, 120)}
        assert (bag.start, bag.end) == (START, IMU_ROWS[-1][1])
        assert list(bag.messages(["/absent"])) == []
        assert list(bag.messages(["imu"])) == list(bag.messages(["/imu"])) == IMU_ROWS
    assert read(file) == (IMU_ROWS, [])
    assert snapshot(file.parent) == before
    if kind in ROS2_KINDS:
        assert read(metadata) == (IMU_ROWS, [])
        metadata.unlink()
        assert read(file.parent) == (IMU_ROWS, [])


@pytest.mark.parametrize("kind", ["mcap-storage", "sqlite3-none", "ros1-none"])
def test_messages_stored_out_of_order_come_in_order(tmp_path, kind):
    shuffled = np.random.default_rng(1).permutation(COUNT).tolist()
    assert read(write(tmp_path / "run", kind, shuffled)) == (IMU_ROWS, [])


@pytest.mark.parametrize("zeros", [0, 50_000])
@pytest.mark.parametrize("kind", KINDS)
def test_cut_bag_gives_what_is_whole_and_says_so(copy, kind, zeros):
    file = copy(kind)
    data = file.read_bytes()
    for share in (0.97, 0.6, 0.2):
        file.write_bytes(data[: int(len(data) * share)] + bytes(zeros))
        rows, notes = read(file.parent)
        assert rows == IMU_ROWS[: len(rows)]
        assert len(rows) > COUNT * (share - 0.1)
        assert "cut off" in notes[0]


@pytest.mark.parametrize("kind", ["mcap-none", "mcap-storage", "ros1-lz4"])
def test_bag_that_lacks_only_the_end_of_its_index_loses_nothing(copy, kind):
    file = copy(kind)
    os.truncate(file, file.stat().st_size - 5)
    rows, notes = read(file)
    assert rows == IMU_ROWS and "cut off" in notes[0]


def test_page_that_was_only_partly_written_gives_no_false_message(tmp_path):
    file = write(tmp_path / "run", "sqlite3-none", [n for n in range(200) if n % 10 != 5])
    data = file.read_bytes()
    for lost in range(5000, 9000, 250):
        file.write_bytes(data[:-lost] + bytes(lost))
        rows, notes = read(file)
        assert len(rows) > 140 and set(rows) <= set(IMU_ROWS) and "cut off" in notes[0]


def test_large_messages_of_a_cut_database_are_put_together(copy):
    file = copy("sqlite3-none")
    whole, _ = read(file, "/camera")
    os.truncate(file, file.stat().st_size // 2)
    assert read(file, "/camera")[0][:50] == whole[:50]


@pytest.mark.parametrize("kind", ["ros1-none", "ros1-lz4"])
def test_ros1_bag_still_being_recorded_is_read_into_its_open_chunk(copy, kind):
    file = copy(kind)
    data = bytearray(file.read_bytes())
    index = data.index(b"index_pos=") + len(b"index_pos=")
    data[index : index + 8] = bytes(8)
    with rosbag1.Reader(file) as reader:
        last = max(reader.chunks.values(), key=lambda chunk: chunk.datapos)
    data[last.datapos - 4 : last.datapos] = bytes(4)
    file.unlink()
    file.with_name("run.bag.active").write_bytes(data[: last.datapos + last.datasize])
    rows, notes = read(file.parent)
    assert rows == IMU_ROWS and "cut off" in notes[0]


@pytest.mark.parametrize("kind", ["mcap-storage", "ros1-bz2"])
def test_damaged_chunk_is_skipped_with_a_note(copy, kind):
    file = copy(kind)
    data = bytearray(file.read_bytes())
    at = data.index(b"\x28\xb5\x2f\xfd" if kind == "mcap-storage" else b"BZh9", len(data) // 4)
    data[at : at + 4] = b"oops"
    file.write_bytes(data)
    rows, notes = read(file)
    assert rows[0] == IMU_ROWS[0] and rows[-1] == IMU_ROWS[-1] and set(rows) < set(IMU_ROWS)
    assert "is damaged from" in notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_arbitrary_damage_gives_messages_or_one_clear_line(tmp_path, kind):
    file = write(tmp_path / "run", kind, range(5))
    data, random, readable = file.read_bytes(), np.random.default_rng(2), 0
    for trial in range(60):
        broken = np.frombuffer(data, np.uint8).copy()
        broken[random.choice(np.flatnonzero(broken), 2)] = random.integers(256, size=2)
        file.write_bytes(broken.tobytes()[: random.integers(len(data)) if trial % 3 == 0 else None])
        try:
            readable += bool(read(file)[0])
        except InputError as error:
            assert "\n" not in str(error)
    assert readable


def test_mcap_without_chunks_or_summary_is_whole(tmp_path):
    def record(opcode, *parts):
        return struct.pack("<BQ", opcode, sum(map(len, parts))) + b"".join(parts)

    def text(*words):
        return b"".join(struct.pack("<I", len(word)) + word.encode() for word in words)

    magic = b"\x89MCAP0\r\n"
    parts = [magic, record(1, text("ros2", "")), record(3, b"\1\0", text(messages.IMU, "", ""))]
    parts.append(record(4, b"\7\0\1\0", text("/imu", "cdr", "")))
    for _, stamp, data in IMU_ROWS:
        parts.append(record(5, struct.pack("<HIQQ", 7, 0, wire.nanoseconds(stamp), 0), data))
    parts += [record(15, bytes(4)), record(2, bytes(20)), magic]
    (tmp_path / "run.mcap").write_bytes(b"".join(parts))
    assert read(tmp_path / "run.mcap") == (IMU_ROWS, [])


def test_humble_database_with_its_messages_still_in_the_journal(tmp_path):
    with closing(sqlite3.connect(tmp_path / "run_0.db3")) as database:
        database.executescript(
            f"""PRAGMA journal_mode = WAL;
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                serialization_format TEXT, offered_qos_profiles TEXT);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                data BLOB);
            INSERT INTO topics VALUES (1, '/imu', '{messages.IMU}', 'cdr', '');"""
        )
        rows = [(wire.nanoseconds(stamp), data) for _, stamp, data in IMU_ROWS]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        (left := tmp_path / "left").mkdir()
        for file in tmp_path.glob("run_0.*"):
            shutil.copy(file, left)
    for folder, journals in ((left, 1), (tmp_path, 0)):
        before = snapshot(folder)
        rows, notes = read(folder)
        assert rows == IMU_ROWS and len(notes) == journals
        assert snapshot(folder) == before


@pytest.fixture
def rosdep_alone(monkeypatch):
    """Neither rosbags nor a Python package for zstd or LZ4."""
    monkeypatch.setattr(compression, "_python_decompressor", lambda method: None)
    for name in [name for name in sys.modules if name.startswith("rosbags")]:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"ros1-bz2"}))
def test_whole_and_cut_bags_are_read_with_the_systems_libraries(copy, kind, rosdep_alone):
    file = copy(kind)
    assert read(file) == (IMU_ROWS, [])
    os.truncate(file, int(file.stat().st_size * 0.6))
    rows, notes = read(file)
    assert rows == IMU_ROWS[: len(rows)] and len(rows) > COUNT / 2 and "cut off" in notes[0]


@pytest.mark.parametrize("system", [False, True])
def test_chunk_that_unpacks_beyond_the_limit_is_damage(monkeypatch, request, system):
    zstd = pytest.importorskip("backports.zstd")
    frame = zstd.compress(bytes(2**22))
    if system:
        request.getfixturevalue("rosdep_alone")
    monkeypatch.setattr(compression, "MAX_UNPACKED", 2**23)
    assert compression.decompress("zstd", frame * 2) == bytes(2**23)
    for data in (frame * 10_000, frame[:5] + b"not zstd at all"):
        with pytest.raises(compression.DamageError):
            compression.decompress("zstd", data)


@pytest.mark.parametrize(
    "start",
    [b"", b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n", b"SQLite format 3\0", compression.ZSTD_MAGIC],
)
def test_arbitrary_bytes_are_refused_in_one_line(tmp_path, start):
    random = np.random.default_rng(3)
    for _ in range(100):
        values = random.integers(random.choice([2, 16, 256]), size=random.integers(3000))
        (tmp_path / "bag").write_bytes(start + values.astype(np.uint8).tobytes())
        assert refusal(tmp_path / "bag")


@pytest.mark.parametrize("text", ["", "a: [", "- 1", "\0", pytest.param("- " * 10**5, id="deep")])
def test_broken_metadata_is_passed_over(copy, text):
    file = copy("mcap-none")
    file.with_name("metadata.yaml").write_text(text)
    rows, notes = read(file.parent)
    assert rows == IMU_ROWS and "metadata.yaml cannot be read" in notes[0]


def test_unpacked_copy_is_removed(copy, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    file = copy("sqlite3-file")
    with Bag(file):
        assert os.listdir(scratch)
    os.truncate(file, 30)
    assert "cut off" in refusal(file)
    assert not os.listdir(scratch)


def test_old_ros1_transforms_count_as_tf2(tmp_path):
    transforms = [messages.Transform(5.0, "base", "imu", (1.0, 2.0, 3.0), (0.0, 0.0, 0.0, 1.0))]
    data = ROS2.cdr_to_ros1(wire.encode_transforms(transforms), messages.TRANSFORMS)
    with rosbag1.Writer(tmp_path / "run.bag") as writer:
        tf = writer.add_connection("tf", "tf/msg/tfMessage", msgdef="-", md5sum="0" * 32)
        writer.write(tf, 5 * 10**9, data)
        writer.write(tf, 6 * 10**9, data[:-9])
    with Bag(tmp_path / "run.bag") as bag:
        assert bag.topics == {"/tf": Topic(messages.TRANSFORMS, 2)}
        assert [wire.decode_transforms(row[2]) for row in bag.messages(["/tf"])] == [transforms]
        assert "not a whole" in bag.notes[0]


def test_custom_ros1_type_is_refused_only_when_asked_for(originals):
    with pytest.raises(InputError, match=CUSTOM):
        read(originals["ros1-none"], "/camera")


def test_what_is_not_a_bag_is_named(tmp_path, copy):
    assert "no such file" in refusal(tmp_path / "absent")
    assert "holds no .mcap" in refusal(tmp_path)
    file = copy("mcap-none")
    assert f"did you mean {file.parent}" in refusal(tmp_path)
    for content, cause in (
        (file.read_bytes()[:60], "cut off"),
        (b"", "empty"),
        (b"t,x", "not a bag"),
    ):
        file.write_bytes(content)
        assert cause in refusal(file.parent)
    file.unlink()
    assert "is missing" in refusal(file.parent)
    with closing(sqlite3.connect(tmp_path / "a.db3")) as database:
        database.execute("CREATE TABLE recipes(name)")
    assert "not a bag" in refusal(tmp_path / "a.db3")
    (tmp_path / "b.db3").touch()
    assert "several recordings" in refusal(tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_bag_without_messages_is_called_empty(tmp_path, kind):
    assert "holds no messages" in refusal(write(tmp_path / "run", kind, []))


@pytest.mark.skipif(os.geteuid() == 0, reason="root may read anything")
def test_unreadable_bag_is_named(copy):
    (file := copy("mcap-none")).chmod(0)
    assert "Permission denied" in refusal(file)


@pytest.mark.parametrize("name", ["comma2k19_highway/bag", "husky_parking_ros1/test1.bag"])
def test_recording_reads_as_rosbags_reads_it(recordings, name):
    with highlevel.AnyReader([recordings / name]) as reader:
        wanted = [c for c in reader.connections if c.msgtype == messages.FIX]
        theirs = [(t, reader.deserialize(d, c.msgtype)) for c, t, d in reader.messages(wanted)]
    rows, notes = read(recordings / name, wanted[0].topic)
    ours = [(received, wire.decode(messages.FIX, data).latitude) for _, received, data in rows]
    assert ours == [(t / 10**9, fix.latitude) for t, fix in theirs] and not notes
