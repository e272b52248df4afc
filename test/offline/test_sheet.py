import math
import random
import subprocess
import sys

import pytest

from kf_ros.errors import InputError
from kf_ros.offline.sheet import MAX_BYTES, Sheet, read_lines

PLAIN = "t,a,b\n1700000000.5,-1.25,2\n1700000001.5,3.5,4\n"
EXPECTED = [
    pytest.approx(row, abs=1e-6) for row in ([1.7e9 + 0.5, -1.25, 2], [1.7e9 + 1.5, 3.5, 4])
]
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        sheet = Sheet(tmp_path / "a.csv", lambda cells: len(cells) >= 3, "no header")
        return [
            [sheet.time(cells, line), *(sheet.number(cell, "it", line) for cell in cells[-2:])]
            for line, cells in sheet.rows()
        ]

    return read


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252", "mac-roman"],
)
def test_encoding_and_a_title_do_not_matter(read, encoding, newline):
    assert read(("Zürich, run 3\n\n" + PLAIN).replace("\n", newline), encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=|\n" + PLAIN.replace(",", "|"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", ",\xa0").replace("-", "−"),
        '"' + PLAIN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "# TIME [s],A,B\n" + FIRST + "# a remark\n" + SECOND + "\x1a",
        HEADER + FIRST + ",,\n\n\ufeff" + HEADER + SECOND,
        PLAIN.replace("0.5,", "0500000000,").replace("1.5,", "1500000000,"),
        "time (µs),a,b\n1700000000500000,-1.25,2\n1700000001500000,3.5,4",
        "t,a,b\n2023-11-14T22:13:20.5Z,-1.25,2\n2023/11/14 18:43:21.5-0330,3.5,4\n",
        "Date,Time,a,b\n2023-11-14,22:13:20.5,-1.25,2\n2023-11-14,22:13:21.5,3.5,4\n",
    ],
)
def test_spelling_does_not_matter(read, text):
    assert read(text) == EXPECTED


def test_a_blank_is_not_a_zero(read):
    assert all(map(math.isnan, read(HEADER + ",#N/A,\n")[0]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b,c\n1,2,3\n", "no header"),
        (PLAIN.replace("1700000000.5", "#DIV/0!"), "line 2: t is '#DIV/0!'"),
        ('t,a,b,c,d\n1,2,3,"4\nmore"\n', "line 3 ends a cell of two lines"),
        (PLAIN.replace(".", ","), "line 2 has 5 fields"),
        (PLAIN.replace("3.5", "1e999"), "line 3: it is '1e999'"),
        (PLAIN.replace("1700000000.5", "11/12/2023 10:00:00"), "ISO 8601"),
        (PLAIN.replace(",", ";").replace("3.5", "1,451"), "one decimal mark"),
        (PLAIN[:-4], "cut off"),
        ("t,time,a,b\n", "keep one"),
        ("t (days),a,b\n", "'days'"),
        (b"PK\3\4", "save it as CSV"),
        pytest.param(HEADER + "1" * 500_000 + "x,1,1\n", "line 2: t", id="a long cell"),
        pytest.param("1" * 2**21, "too long", id="a long line"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_file_past_the_limit_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "a.csv", "w") as file:
        file.write(PLAIN)
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 256 MB"):
        next(read_lines(tmp_path / "a.csv"))


def test_any_bytes_give_rows_or_a_message(read):
    rng, refused = random.Random(0), 0
    for _ in range(500):
        data = bytearray(PLAIN.encode(rng.choice(["utf-8", "utf-8", "utf-16", "utf-32"])))
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 200])] = rng.randbytes(rng.choice([0, 1, 3, 100]))
        try:
            assert not any(math.isinf(value) for row in read(bytes(data)) for value in row)
        except InputError:
            refused += 1
    assert 100 < refused < 480


def test_it_needs_only_the_standard_library():
    program = "import sys, kf_ros.offline.sheet; print({'yaml', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
