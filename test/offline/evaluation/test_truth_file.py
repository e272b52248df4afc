import math

import pytest

from kf_ros.errors import InputError
from kf_ros.offline.evaluation.truth_file import read_columns

PLAIN = "t,lat,lon,alt\n1700000000.5,47.25,-8.5,450.5\n1700000001.5,47.5,-8.75,451.5\n"
EXPECTED = {
    "t": [1700000000.5, 1700000001.5],
    "lat": [47.25, 47.5],
    "lon": [-8.5, -8.75],
    "alt": [450.5, 451.5],
}
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", notes=None):
        (tmp_path / "truth.csv").write_bytes(text.encode(encoding))
        columns = read_columns(tmp_path / "truth.csv", [] if notes is None else notes)
        return {name: pytest.approx(column.tolist(), abs=1e-6) for name, column in columns.items()}

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encoding_and_a_title_do_not_matter(read, encoding):
    assert read(("Zürich, run 3\n\n" + PLAIN).replace("\n", "\r\n"), encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", ", ").replace("-", "−"),
        '"' + PLAIN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "Time (s),LATITUDE [°],longitude_deg,Alt\n" + FIRST + SECOND,
        HEADER + SECOND + ",,,\n" + HEADER + FIRST,
        PLAIN.replace("0.5,47", "0500000000,47").replace("1.5,47", "1500000000,47"),
        PLAIN.replace("1700000000.", "2023-11-14T22:13:20.").replace(
            "1700000001.5", "2023-11-14 23:13:21.5+01:00"
        ),
    ],
)
def test_spelling_does_not_matter(read, text):
    assert read(text) == EXPECTED


def test_tum_needs_no_header(read):
    assert read("# run 3\n1.5 1 2 3 0 0 1 0\n")["qz"] == [1.0]


def test_stated_units_are_converted(read):
    columns = read("t (ms),x (cm),y,yaw (deg)\n1500,250,1,90\n")
    assert (columns["t"], columns["x"], columns["yaw"]) == ([1.5], [2.5], [math.pi / 2])


def test_what_is_skipped_is_said(read):
    notes = []
    assert read(PLAIN + "1700000003,,,\n" + FIRST, notes=notes) == EXPECTED
    assert len(notes) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "neither a header"),
        (HEADER, "no row"),
        (PLAIN.replace(".", ","), "line 2 has 8 fields"),
        (PLAIN.replace("47.5", "47°30'N"), "line 3: lat"),
        (PLAIN.replace(",", ";").replace("451.5", "1,451"), "one decimal mark"),
        (PLAIN.replace("47.5", "475000000"), "lat reaches"),
        (PLAIN[:-9], "cut off"),
        (HEADER + "1.7E+09,47,8,450\n" * 5, "all its digits"),
        ("t,x,y,yaw\n1,0,0,90\n", "yaw .deg."),
        ("t,x (yd),y\n1,0,0\n", "'yd'"),
        ("t,time,x,y\n1,2,0,0\n", "keep one"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
