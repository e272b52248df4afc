"""Each way in which a truth misleads, against one simulated drive."""

import math

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.errors import InputError
from kf_ros.offline.evaluation import doubts, errors, gps_time, tracks
from kf_ros.offline.simulation import Scenario, simulate, truth_at
from kf_ros.offline.table import euler_angles
from kf_ros.offline.trace import record
from kf_ros.settings import load

ANTENNA = (0.8, 0.0, 0.3)
NOISE = {"gnss_horizontal_sigma": 0.03, "gnss_vertical_sigma": 0.05}
SCENARIO = Scenario(duration=60.0, imu_rate=50.0, heading=0.3, antenna_xyz=ANTENNA, **NOISE)
ORIGIN = (*SCENARIO.datum[:2], SCENARIO.datum[2] - 14.0)
T = SCENARIO.start + np.arange(0.0, 60.0, 0.1)
TRUE = truth_at(SCENARIO, T)
LAT, LON, ALT = pymap3d.enu2geodetic(*TRUE.position.T, *SCENARIO.datum)
X, Y, Z = pymap3d.geodetic2enu(LAT, LON, ALT, *ORIGIN)
YAW = euler_angles(TRUE.orientation)[:, 2]
LOCAL = {"t": T, "x": X, "y": Y, "z": Z, "yaw": YAW}
ON_EARTH = {"t": T, "lat": LAT, "lon": LON, "alt": ALT, "yaw": YAW}
WEEK = SCENARIO.start - (SCENARIO.start - gps_time.EPOCH) % gps_time.WEEK
LOST = (T[250] < T) & (T[280] > T)


def traced(scenario, given):
    names = {"/imu/data": "imu", "/gps/fix": "gnss"}
    events = [(t, names[topic], m) for t, topic, m in simulate(scenario) if topic in names]
    return record(load(given), events, 20.0)


@pytest.fixture(scope="module")
def trace():
    return traced(SCENARIO, {"datum": list(ORIGIN), "gnss.mount_xyz": list(ANTENNA)})


@pytest.fixture
def examine(trace):
    """The truth as it is scored, and the codes of the doubts."""

    def examine(columns, align="none", **said):
        found = []
        truth = doubts.corrected_truth(
            columns, doubts.Truth("t", **said), trace, trace.rows, align, found
        )
        estimate = tracks.estimated_track(trace.rows, False)
        if pair := errors.paired(estimate, truth, align):
            doubts.check_overlap(pair, estimate, found)
        return truth, [doubt.code for doubt in found]

    return examine


def assert_true(track, level=2e-3, height=True, heading=True):
    rows = np.searchsorted(T, track.t - 1e-3)
    assert track.t == pytest.approx(T[rows], abs=1e-3)
    assert np.abs(track.level - (X + 1j * Y)[rows]).max() < level
    for error, scored in (
        (track.position[:, 2] - Z[rows], height),
        (errors.wrapped(track.yaw - YAW[rows]), heading),
    ):
        assert np.abs(error).max() < level if scored else np.isnan(error).all()


@pytest.mark.parametrize("align", errors.ALIGNMENTS)
@pytest.mark.parametrize("columns", [LOCAL, ON_EARTH])
def test_a_sound_truth_is_left_alone(examine, columns, align):
    track, codes = examine(columns, align)
    assert codes == []
    assert_true(track)


MENDED = {
    "GPS time": (ON_EARTH | {"t": T + 18}, "gps_time"),
    "GPS time since 1980": (LOCAL | {"t": T + 18 - gps_time.EPOCH}, "gps_time"),
    "GPS time of week": (ON_EARTH | {"t": T + 18 - WEEK}, "gps_time"),
    "a bag in GPS time": (ON_EARTH | {"t": T - 18}, "gps_time"),
    "TAI": (ON_EARTH | {"t": T + 37}, "other_clock"),
    "local time": (ON_EARTH | {"t": T + 5.5 * 3600}, "other_clock"),
    "lon and lat": (ON_EARTH | {"lat": LON, "lon": LAT}, "swapped"),
    "no sign": (ON_EARTH | {"lon": -LON}, "coordinates"),
    "radians": (ON_EARTH | {"lat": np.radians(LAT), "lon": np.radians(LON)}, "coordinates"),
    "no fix": (ON_EARTH | {"lat": LAT * ~LOST, "lon": LON * ~LOST}, "rows_at_zero"),
    "markers hidden": (LOCAL | {"x": X * ~LOST, "y": Y * ~LOST}, "rows_at_zero"),
    "north first": (LOCAL | {"x": Y, "y": X}, "north_east_down"),
    "down": (LOCAL | {"z": -Z}, "north_east_down"),
    "a bearing": (LOCAL | {"yaw": (math.pi / 2 - YAW) % math.tau}, "yaw_is_bearing"),
    "a bearing in degrees": (LOCAL | {"yaw": (90 - np.degrees(YAW)) % 360}, "yaw_is_bearing"),
    "degrees": (LOCAL | {"yaw": np.degrees(YAW)}, "yaw_unit"),
    "radians headed deg": (LOCAL | {"yaw": np.radians(YAW)}, "yaw_unit"),
}


@pytest.mark.parametrize("name", MENDED)
def test_what_the_data_settles_is_mended_and_named(examine, name):
    columns, code = MENDED[name]
    track, codes = examine(columns)
    assert codes == [code]
    assert_true(track)


def test_several_mistakes_at_once(examine):
    ned = {"t": T + 18, "x": Y, "y": X, "z": -Z, "yaw": errors.wrapped(math.pi / 2 - YAW)}
    track, codes = examine(ned)
    assert set(codes) == {"gps_time", "north_east_down", "yaw_is_bearing"}
    assert_true(track)


@pytest.mark.parametrize(
    "columns", [LOCAL | {"z": 0 * T}, ON_EARTH | {"alt": 0 * T}, ON_EARTH | {"alt": 0 * T - 9999}]
)
def test_a_placeholder_height_is_not_scored(examine, columns):
    track, codes = examine(columns)
    assert codes == ["placeholder_height"]
    assert_true(track, height=False)


def test_rows_with_an_altitude_of_zero_have_no_height(examine):
    track, codes = examine(ON_EARTH | {"alt": ALT * ~LOST})
    assert codes == ["placeholder_height"]
    assert np.array_equal(np.isnan(track.position[:, 2]), LOST)


def test_a_placeholder_yaw_is_not_scored(examine):
    track, codes = examine(LOCAL | {"yaw": 0 * T})
    assert codes == ["placeholder_yaw"]
    assert_true(track, heading=False)


def test_a_height_of_unknown_reference_counts_only_where_the_fixes_agree(examine):
    level = {"t": T, "lat": LAT, "lon": LON, "yaw": YAW}
    assert_true(examine(level | {"elevation": ALT})[0])
    track, codes = examine(level | {"elevation": ALT - 47})
    assert codes == ["height_offset"]
    assert_true(track, height=False)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"z": Z - 47}, "height_offset"),
        ({"x": X + 300}, "far_from_fixes"),
        ({"t": T + 0.3}, "time_offset"),
    ],
)
def test_what_could_be_the_sensors_fault_is_only_named(examine, changes, code):
    columns = LOCAL | changes
    track, codes = examine(columns)
    assert codes == [code]
    assert np.array_equal([track.t, *track.position.T], [columns[name] for name in "txyz"])


def test_a_yaw_that_is_only_wrong_stays_wrong(examine):
    track, codes = examine(LOCAL | {"yaw": errors.wrapped(YAW + 2.0)})
    assert codes == []
    assert errors.wrapped(track.yaw - YAW) == pytest.approx(2.0)
    with pytest.raises(InputError, match=r"yaw \(deg\)"):
        examine(LOCAL | {"yaw": np.degrees(YAW + 2.0)})


def test_the_antenna_is_recognised_and_its_lever_arm_taken_out(examine):
    arm = Rotation.from_quat(TRUE.orientation).apply(ANTENNA)
    columns = LOCAL | dict(zip("xyz", np.array([X, Y, Z]) + arm.T, strict=True))
    assert "lever_arm" in examine(columns)[1]
    track, codes = examine(columns, lever_arm=ANTENNA)
    assert codes == []
    assert_true(track, level=0.05)
    track, codes = examine(columns | {"yaw": T * math.nan}, lever_arm=ANTENNA)
    assert codes == ["no_heading"]
    assert_true(track, level=0.3, heading=False)


def test_a_copy_of_the_fixes_is_no_independent_truth(examine, trace):
    fixes = tracks.measured_tracks(trace)["gnss"]
    copy = {"t": fixes.t, **dict(zip("xyz", fixes.position.T, strict=True))}
    assert "not_independent" in examine(copy)[1]


@pytest.mark.parametrize("shift", [7.3, -21.0, 59.0, 4321.0, -SCENARIO.start])
def test_a_clock_without_a_name_is_refused_with_its_offset(examine, shift):
    with pytest.raises(InputError, match="--truth-time-offset") as refusal:
        examine(LOCAL | {"t": T + shift})
    offset = float(str(refusal.value).split("--truth-time-offset ")[1].split(";")[0])
    assert offset == pytest.approx(-shift, abs=0.03)
    assert_true(examine(LOCAL | {"t": T + shift}, time_offset=-shift)[0])


def test_a_short_overlap_is_named_and_a_very_short_one_refused(examine):
    assert examine({name: column[200:400] for name, column in LOCAL.items()})[1] == [
        "short_overlap"
    ]
    with pytest.raises(InputError, match=r"overlaps only 1\.9 s"):
        examine({name: column[200:220] for name, column in LOCAL.items()})


def test_a_trusted_truth_is_taken_as_it_is(examine):
    track, codes = examine(LOCAL | {"t": T + 18, "z": 0 * T}, trusted=True)
    assert (codes, track.t[0], track.position[:, 2].max()) == ([], T[0] + 18, 0.0)


@pytest.mark.filterwarnings("error")
def test_any_numbers_give_a_track_or_a_message(examine):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(30):
        rows = np.sort(rng.choice(len(T), rng.choice([1, 2, 3, 40]), replace=False))
        columns = {name: c[rows] for name, c in (LOCAL, ON_EARTH)[rng.integers(2)].items()}
        for name in rng.choice(list(columns)[1:], 2):
            blank = math.nan if name in ("z", "alt", "yaw") else 0.0
            junk = rng.choice([0.0, blank, 90.0, -360.0])
            columns[name] = np.where(rng.random(len(rows)) < rng.random() * 2, junk, columns[name])
        try:
            lever_arm = (rng.choice([0.0, 1.0]), 0.0, 0.0)
            track, _ = examine(columns, rng.choice(errors.ALIGNMENTS), lever_arm=lever_arm)
        except InputError:
            refused += 1
        else:
            assert np.isfinite(track.level).all()
    assert 0 < refused < 30


def test_a_slow_error_of_the_fixes_is_not_taken_for_a_clock():
    scenario = Scenario("straight", 70.0, seed=3, imu_rate=25.0, gnss_markov_sigma=1.0)
    trace, found = traced(scenario, {"datum": list(scenario.datum)}), []
    columns = {"t": T, **dict(zip("xyz", truth_at(scenario, T).position.T, strict=True))}
    doubts.corrected_truth(columns, doubts.Truth("t"), trace, trace.rows, "turn", found)
    assert found == []
