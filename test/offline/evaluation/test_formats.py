"""Two poses in each format, south and west of zero and across midnight."""

import math
import random
from functools import reduce
from operator import xor

import numpy as np
import pymap3d
import pytest

from kf_ros.errors import InputError
from kf_ros.offline.evaluation.formats import gpx
from kf_ros.offline.evaluation.references import file_of
from kf_ros.offline.evaluation.truth_file import read_columns

MIDNIGHT = 1700006400.0  # 15 November 2023
TIMES = [MIDNIGHT - 0.5, MIDNIGHT + 0.5]
ON_EARTH = {"t": TIMES, "lat": [-33.5, -33.75], "lon": [-0.25, -0.5], "alt": [450.5, 451.5]}
LOCAL = {"t": TIMES, "x": [1, 4], "y": [2, 5], "z": [3, 6]}
TURNED = LOCAL | {"qx": [0, 0], "qy": [0, 0], "qz": [0.6, 0.6], "qw": [0.8, 0.8]}
PLACES = np.array([ON_EARTH[name] for name in ("lat", "lon", "alt")])


def pos(scale="GPST", times=("2023/11/15 00:00:17.5", "2023/11/15 00:00:18.5"), **other):
    columns = other.get("columns", "latitude(deg) longitude(deg) height(m)")
    places = other.get("places", [" ".join(map(str, place)) for place in PLACES.T])
    rows = [f"{time}  {place}  1  14  0.004\n" for time, place in zip(times, places, strict=True)]
    return f"% ref pos   : -33.5 -0.25 450.5\n%\n%  {scale}  {columns}  Q  ns\n" + "".join(rows)


def converted(columns, coordinates):
    return pos(columns=columns, places=[" ".join(map(str, p)) for p in np.transpose(coordinates)])


def nmea(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


GGA = (
    "GNGGA,235959.50,3330.0000,S,00015.0000,W,4,14,0.7,420.0,M,30.5,M,1.0,0000",
    "GPGGA,000000.50,3345.0000,S,00030.0000,W,1,14,0.7,421.0,M,30.5,M,,",
)
RMC = (
    "GNRMC,235959.50,A,3330.00,S,00015.00,W,1.9,,141123,,,R",
    "GNRMC,000000.50,A,3345.00,S,00030.00,W,1.9,,151123,,,R",
)
POINT = (
    '<trkpt lat="{}" lon="{}"><ele>{}</ele><time>{}</time><geoidheight>30.5</geoidheight></trkpt>'
)
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Zürich</name><trkseg>'
    + POINT.format(-33.5, -0.25, 420, "2023-11-14T23:59:59.500Z")
    + "</trkseg><trkseg>\n"
    + POINT.format(-33.75, -0.5, 421, "2023-11-15T01:00:00.5+01:00")
    + "</trkseg></trk></gpx>\n"
)
RTKLIB_POINTS = [
    f'lat="{lat}" lon="{lon}">\n <ele>{alt}</ele>\n <time>{time}Z</time>\n'
    for (lat, lon, alt), time in zip(
        PLACES.T, ("2023-11-14T23:59:59.50", "2023-11-15T00:00:00.50"), strict=True
    )
]


def rtklib_gpx(track):
    text = '<gpx version="1.1" creator="RTKLIB 2.4.3" xmlns="http://www.topografix.com/GPX/1/1">\n'
    for point, fix in zip(RTKLIB_POINTS, ("fix", "float"), strict=True):
        text += f"<wpt {point} <fix>{fix}</fix>\n</wpt>\n"
    text += '<wpt lat="-33" lon="0">\n <name>Reference Position</name>\n</wpt>\n'
    points = "".join(f"<trkpt {point}</trkpt>\n" for point in RTKLIB_POINTS)
    return text + f"<trk><trkseg>{points}</trkseg></trk>" * track + "</gpx>\n"


EUROC = (
    "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
    "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n"
    "1700006399500000000,1,2,3,0.8,0,0,0.6,9\n1700006400500000000,4,5,6,0.8,0,0,0.6,9\n"
)
POSE = [f"orientation/{a}" for a in "wxyz"] + [f"position/{a}" for a in "xyz"]
PLOTJUGGLER = (
    "__time,/battery/voltage,/mo_cap/header/stamp/nanosec,/mo_cap/header/stamp/sec,"
    "/mo_cap/pose/covariance[0,1],/mo_cap/pose/covariance[0;2],"
    + ",".join(f"/mo_cap/pose/pose/{field}" for field in POSE)
    + ",/mo_cap/twist/twist/linear/x\n"
    "1700006399.53,,500000000,1700006399,0,0,0.8,0,0,0.6,1,2,3,9\n"
    "1700006400.00,24.1,,,,,,,,,,,,\n"
    "1700006400.54,,500000000,1700006400,0,0,0.8,0,0,0.6,4,5,6,9\n"
)
TWO_TOPICS = (
    "__time,/a/pose/position/x,/a/pose/position/y,/gps/altitude,/gps/latitude,/gps/longitude,"
    "/gps/status/status\n1700006398,,,0,10,10,-1\n"
    "1700006399.5,,,450.5,-33.5,-0.25,2\n1700006400,1,2,,,,\n1700006400.5,,,451.5,-33.75,-0.5,0\n"
)
FILES = {
    "rtklib": (pos(), ON_EARTH),
    "rtklib weeks": (pos(times=("2288 259217.5", "2288 259218.5")), ON_EARTH),
    "rtklib utc": (pos("UTC", ("2023/11/14 23:59:59.5", "2023/11/15 00:00:00.5")), ON_EARTH),
    "rtklib jst": (pos("JST", ("2023/11/15 08:59:59.5", "2023/11/15 09:00:00.5")), ON_EARTH),
    "rtklib commas": (pos().replace("  ", ",").replace("%,", "%  "), ON_EARTH),
    "rtklib sexagesimal": (
        pos(
            columns="latitude(d'\") longitude(d'\") height(m)",
            places=["-33 30 00.0 -0 15 00.0 450.5", "-33 45 00.0 -0 30 00.0 451.5"],
        ),
        ON_EARTH,
    ),
    "rtklib ecef": (
        converted("x-ecef(m) y-ecef(m) z-ecef(m)", pymap3d.geodetic2ecef(*PLACES)),
        ON_EARTH,
    ),
    "rtklib baseline": (
        converted("e-baseline(m) n-baseline(m)", pymap3d.geodetic2enu(*PLACES, *PLACES[:, 0])),
        ON_EARTH,
    ),
    "nmea": (nmea(RMC[0], GGA[0], "GPGSV,1,1,01,07,52,118,44", RMC[1], GGA[1]), ON_EARTH),
    "nmea dated late": (nmea(*GGA, "GPZDA,000001.00,15,11,2023,00,00"), ON_EARTH),
    "nmea in a log": (nmea(GGA[0], RMC[0], GGA[1]).replace("$", "12:00 \x02b\xb5 $"), ON_EARTH),
    "nmea without checksums": ("".join(f"${s}\n" for s in (*GGA, RMC[1])), ON_EARTH),
    "nmea with sbas": (nmea(RMC[0], GGA[0].replace(",4,", ",9,"), GGA[1]), ON_EARTH),
    "nmea with spaces": (nmea(RMC[0], GGA[0], GGA[1].replace("M,,", "M, , ")), ON_EARTH),
    "rtklib baseline sexagesimal": (
        converted(
            "e-baseline(m) n-baseline(m)", pymap3d.geodetic2enu(*PLACES, *PLACES[:, 0])
        ).replace("-33.5 -0.25", "-33 30 00.00000   -0 15 00.00000"),
        ON_EARTH,
    ),
    "gpx": (GPX, ON_EARTH),
    "gpx from rtklib": (rtklib_gpx(track=True), ON_EARTH),
    "gpx beyond its schema": (
        GPX.replace("</ele>", "</ele><fix>rtk</fix><sat>9.0</sat><hdop/>"),
        ON_EARTH,
    ),
    "euroc": (EUROC, TURNED),
    "plotjuggler": (PLOTJUGGLER, TURNED),
    "rostopic": (
        "%time,field.header.stamp,field.point.x,field.point.y,field.point.z\n"
        "1700006399600000000,1700006399500000000,1,2,3\n"
        "1700006400600000000,1700006400500000000,4,5,6\n",
        LOCAL,
    ),
    "north east down": ("t,North,East,Down (m)\n1700006399.5,2,1,-3\n1700006400.5,5,4,-6\n", LOCAL),
}


@pytest.fixture
def read(tmp_path):
    def read(text, notes=None, **options):
        (tmp_path / "truth").write_bytes(text if isinstance(text, bytes) else text.encode())
        try:
            columns = read_columns(tmp_path / "truth", [] if notes is None else notes, **options)
        except ModuleNotFoundError as error:
            pytest.skip(f"needs {error.name}")
        known = {name: column for name, column in columns.items() if not np.isnan(column).all()}
        return {name: pytest.approx(column.tolist(), abs=1e-5) for name, column in known.items()}

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_a_format_is_told_by_its_contents(read, name, encoding):
    text, expected = FILES[name]
    notes = []
    assert read(text.replace("\n", "\n\n").encode(encoding), notes) == expected
    assert [note for note in notes if "lack a time or position" not in note] == []


@pytest.mark.parametrize("name", ["rtklib", "nmea", "euroc", "plotjuggler"])
def test_letter_case_and_a_title_do_not_matter(read, name):
    text, expected = FILES[name]
    assert read("Run 3\n" + text.swapcase()) == expected


def test_heights_above_sea_level_are_kept_apart(read):
    for text in (
        "% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n" + pos(),
        nmea(*(sentence.replace("30.5", "") for sentence in GGA)),
        GPX.replace("<geoidheight>30.5</geoidheight>", ""),
    ):
        assert {"elevation", "alt"} & read(text).keys() == {"elevation"}


def test_nmea_says_what_it_skips_and_assumes(read):
    void = "GNGGA,235958.50,1000.0,N,01000.0,E,6,0,9,0,M,0,M,,"
    text = nmea(void, GGA[0], "GPHDT,30.0,T") + nmea(GGA[0]).replace("3330", "4330") + nmea(GGA[1])
    notes = []
    columns = read(text + "$GNGGA,000001.50,3345.0000,S,000", notes, near=MIDNIGHT + 3000)
    assert columns.pop("yaw").expected[0] == pytest.approx(math.radians(60))
    assert columns == ON_EARTH
    for said in ("2 damaged", "the bag's date", "1 rows lack"):
        assert said in " ".join(notes)


def test_waypoints_serve_where_no_track_has_times(read):
    notes = []
    assert read(rtklib_gpx(track=False), notes) == ON_EARTH
    assert notes == [
        "truth has no track with times, so its waypoints are read",
        "truth: 1 of 2 solutions are not RTK fixed",
    ]


def test_seconds_that_were_rounded_up_to_60_are_the_next_minute(read):
    assert read(GPX.replace("23:59:59.500", "23:59:60.00"))["t"] == [MIDNIGHT, TIMES[1]]


@pytest.mark.parametrize(
    "text",
    [
        GPX.replace("</ele>", "</ele><fix>none</fix>", 1),
        pos().replace("  1  14", "  7  14", 1),
        nmea(GGA[0].replace(",4,", ",1,"), RMC[0].replace(",R", ",E"), GGA[1]),
        *(nmea(RMC[0].replace(",R", f",{mode}"), RMC[1]) for mode in "EMS"),
    ],
)
def test_a_position_that_was_not_measured_is_skipped(read, text):
    assert read(text)["t"] == TIMES[1:]


def test_gll_gives_a_position_and_ths_a_heading(read):
    text = nmea("GNGLL,3330.00,S,00015.00,W,235959.50,A,R", "GNTHS,30.0,A", RMC[1], "GNTHS,9.0,V")
    columns = read(text)
    assert columns["lat"] == ON_EARTH["lat"]
    assert np.allclose(columns["yaw"].expected, [math.radians(60), math.nan], equal_nan=True)


def test_a_receivers_stream_of_rtklib_rows_needs_no_header(read):
    places = [f"{lat:.9f} {lon:.9f} {alt:.4f}" for lat, lon, alt in PLACES.T]
    notes = []
    assert read(pos(places=places).split("ns\n")[1], notes) == ON_EARTH
    assert "GPS time" in notes[0]


def test_rtklib_counts_solutions_that_are_not_fixed(read):
    notes = []
    assert read(pos().replace("  1  14", "  2  14", 1), notes) == ON_EARTH
    assert notes == ["truth: 1 of 2 solutions are not RTK fixed"]


def test_one_topic_of_an_export_is_chosen_by_name(read, tmp_path):
    assert read(TWO_TOPICS, topic="gps") == ON_EARTH
    assert file_of(f"{tmp_path}/truth:/gps") == (tmp_path / "truth", "/gps")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO_TOPICS, "/a and /gps: choose one, as in truth:/a"),
        (pos()[:-25], "line 5 is not a time, a position and Q"),
        (pos().replace(".", ","), "decimal commas"),
        (nmea("GPGGA,,,,,,0,,,,,,,,"), "no row"),
        (GPX[:-20], "not valid GPX"),
        ('<gpx version="1.1"><wpt lat="1" lon="2"/></gpx>', "no track point"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "entity"),
        ("t,lat,lon\n1,-122.5,37.7\n", "swapped"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_gpx_has_a_smaller_limit(tmp_path):
    with open(tmp_path / "a.gpx", "w", encoding="utf-8") as file:
        file.write(GPX + "\n" * 100)
        file.truncate(gpx.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 32 MB"):
        read_columns(tmp_path / "a.gpx", [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_any_bytes_give_poses_or_a_message(read, name):
    rng, refused = random.Random(name), 0
    pieces = [b"", b",", b" ", b"\n", b'"', b"-", b"nan", b"e300", b"e999", b"9" * 30, b"\0"]
    for _ in range(150):
        data = bytearray(FILES[name][0].encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            piece = rng.choice([*pieces, rng.randbytes(1), rng.randbytes(200)])
            data[at : at + rng.choice([0, 0, 1, 5, 500])] = piece
        try:
            columns = {name: c.expected for name, c in read(bytes(data)).items()}
        except InputError:
            refused += 1
        else:
            assert not np.isinf(list(columns.values())).any()
            assert (np.diff(columns["t"]) > 0).all()
    assert 0 < refused < 150
