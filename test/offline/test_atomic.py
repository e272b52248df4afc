import errno
import os

import pytest

from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output


def make_bag(folder, text="old"):
    folder.mkdir(parents=True)
    (folder / "metadata.yaml").write_text(text)
    (folder / f"{text}.mcap").write_text(text)
    return folder


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def refusal(path, **options):
    with pytest.raises(InputError) as error, atomic_output(path, **options):
        pytest.fail("the work began")
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("make", [lambda path: path.write_text("new"), make_bag])
def test_output_appears_only_at_the_end_with_ordinary_permissions(tmp_path, make):
    make(tmp_path / "plain")
    with atomic_output(tmp_path / "out") as draft:
        make(draft)
        assert draft.name == "out" and not (tmp_path / "out").exists()
    assert sorted(os.listdir(tmp_path)) == ["out", "plain"]
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (BrokenPipeError(), BrokenPipeError),
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
    ],
)
def test_failure_leaves_the_earlier_output_and_nothing_else(tmp_path, failure, seen):
    (tmp_path / "out").write_text("old")
    with pytest.raises(seen), atomic_output(tmp_path / "out", overwrite=True) as draft:
        draft.write_text("new")
        raise failure
    assert contents(tmp_path) == {"out": "old"}


def test_existing_file_or_bag_is_replaced_only_on_request(tmp_path):
    (tmp_path / "file").write_text("old")
    make_bag(tmp_path / "bag")
    for name in ("file", "bag"):
        assert "exists already" in refusal(tmp_path / name)
        with atomic_output(tmp_path / name, overwrite=True) as draft:
            make_bag(draft, "new")
        assert contents(tmp_path / name) == {"metadata.yaml": "new", "new.mcap": "new"}


def test_output_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="exists"), atomic_output(tmp_path / "out") as draft:
        draft.write_text("ours")
        (tmp_path / "out").write_text("theirs")
    assert contents(tmp_path) == {"out": "theirs"}


@pytest.mark.parametrize(
    "names", [["thesis.tex"], ["metadata.yaml"], ["a.mcap"], ["metadata.yaml", "a.mcap", "notes"]]
)
def test_folder_that_is_not_just_a_bag_is_never_replaced(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("mine")
    assert "not just a bag" in refusal(tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("output", "source", "relation"),
    [
        ("data/bag", "data/bag", "is the input"),
        ("data/bag/../bag/out.csv", "data/bag", "lies inside"),
        ("data/bag/out.csv", "data/bag/metadata.yaml", "lies inside"),
        ("data", "data/bag", "contains"),
        ("data/bag", "data/bag/old.mcap", "contains"),
        ("link", "data/bag", "is the input"),
        ("link/out.csv", "data/bag", "lies inside"),
        ("data/bag/out.csv", "link", "lies inside"),
        ("hard.mcap", "data/bag/old.mcap", "is the input"),
        ("hard.mcap", "data/bag", "shares a file"),
    ],
)
def test_output_never_touches_an_input(tmp_path, output, source, relation):
    bag = make_bag(tmp_path / "data" / "bag")
    (tmp_path / "link").symlink_to(bag)
    os.link(bag / "old.mcap", tmp_path / "hard.mcap")
    before = contents(tmp_path)
    assert relation in refusal(tmp_path / output, inputs=[tmp_path / source], overwrite=True)
    assert contents(tmp_path) == before


def test_output_may_lie_beside_an_input(tmp_path):
    with atomic_output(tmp_path / "bag.csv", inputs=[make_bag(tmp_path / "bag")]) as draft:
        draft.write_text("new")
    assert (tmp_path / "bag.csv").read_text() == "new"


def test_impossible_places_are_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "no folder" in refusal(tmp_path / "absent" / "out")
    assert "no folder" in refusal(tmp_path / "pipe" / "out")
    assert "not an ordinary file" in refusal(tmp_path / "pipe", overwrite=True)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_read_only_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o555)
    assert "Permission denied" in refusal(tmp_path / "locked" / "out")
