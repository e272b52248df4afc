"""A recording in several files."""

import resource

import pytest
import yaml

from support.bags import (
    COUNT,
    IMU_ROWS,
    read,
    refusal,
    write,
)


@pytest.mark.parametrize("kind", ["mcap-none", "sqlite3-file"])
def test_split_bag_is_one_stream_and_survives_a_lost_part(tmp_path, kind):
    (folder := tmp_path / "run").mkdir()
    parts = []
    for n in range(12):
        file = write(tmp_path / f"run_{n}", kind, range(100 * n, 100 * n + 100))
        parts.append(file.rename(folder / file.name))
    assert read(folder) == (IMU_ROWS, [])

    information = {"relative_file_paths": [f"run/{part.name}" for part in parts]}
    (folder / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": information}))
    parts[0].unlink()
    parts[-1].write_bytes(b"")
    rows, notes = read(folder)
    assert rows == IMU_ROWS[100:-100]
    assert "is missing" in notes[0] and "is empty" in notes[1]


@pytest.mark.parametrize("name", ["{n}_my_run_2_2026_05_01-10_00_{n:02}.mcap", "7_up_{n}.mcap"])
def test_split_files_are_put_in_order_by_old_and_new_names(tmp_path, name):
    (folder := tmp_path / "run").mkdir()
    for n in range(12):
        file = write(tmp_path / f"part_{n}", "mcap-none", range(100 * n, 100 * n + 100))
        file.rename(folder / name.format(n=n))
    assert read(folder) == (IMU_ROWS, [])
    (folder / name.format(n=0)).unlink()  # as --max-bag-files does
    (folder / name.format(n=10)).unlink()
    rows, (note,) = read(folder)
    assert len(rows) == 1000 and f"before {name.format(n=11)} is missing" in note


@pytest.fixture
def small_files():
    """No file may grow beyond 1 MB, which is as good as a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_no_room_to_unpack_a_later_part_is_a_failure(tmp_path, small_files):
    (folder := tmp_path / "run").mkdir()
    for n, numbers in enumerate((range(100), range(100, COUNT))):
        write(tmp_path / f"part_{n}", "sqlite3-file", numbers).rename(folder / f"run_{n}.db3.zstd")
    small_files()
    assert "TMPDIR" in refusal(folder)
