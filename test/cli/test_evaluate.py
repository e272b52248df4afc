import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import truth_at
from kf_ros.offline.table import euler_angles


def test_the_error_is_that_of_replay_against_truth(kf_ros, drive, scenario, datum):
    result = kf_ros(
        "evaluate", drive, *datum, "--truth", "truth", "--json", "--export-tum", "x"
    ).json
    kf_ros("replay", drive, *datum, "-o", "a.tum")
    rows = np.loadtxt("a.tum")
    rows = rows[np.round(rows[:, 0] * 50) % 5 == 0]
    exported = np.loadtxt("x.estimate.tum") - np.loadtxt("x.truth.tum")
    estimate, raw = result["truth"]["estimate"], result["truth"]["raw gnss"]
    for error in (rows[:, 1:4] - truth_at(scenario, rows[:, 0]).position, exported[:, 1:4]):
        assert estimate["rmse_m"] == pytest.approx(np.sqrt((error**2).sum(1).mean()), abs=1e-3)
    assert raw["horizontal_rmse_m"] == pytest.approx(2**0.5, rel=0.15)
    assert 0.4 < estimate["error_over_sigma"] < 2.5
    assert estimate["heading_rmse_deg"] < 15


def test_truth_on_earth_needs_no_datum(kf_ros, drive, scenario, datum):
    times = scenario.start + np.arange(0.0, 50.0, 0.1)
    place = pymap3d.enu2geodetic(*truth_at(scenario, times).position.T, *scenario.datum)
    np.savetxt("t.csv", np.column_stack([times, *place]), delimiter=",", header="t,lat,lon,alt")
    by_file = kf_ros("evaluate", drive, "--truth", "t.csv", "--json").json["truth"]
    by_topic = kf_ros("evaluate", drive, *datum, "--truth", "/truth", "--json").json["truth"]
    assert by_file["estimate"]["rmse_m"] == pytest.approx(by_topic["estimate"]["rmse_m"], rel=0.1)
    assert by_file["estimate"]["heading_rmse_deg"] is None


def test_truth_on_earth_is_turned_into_a_turned_map(kf_ros, make_bag, scenario):
    bag = make_bag(duration=25.0, gnss_horizontal_sigma=0.03, gnss_vertical_sigma=0.05)
    times = scenario.start + np.arange(0.0, 25.0, 0.1)
    truth = truth_at(scenario, times)
    place = pymap3d.enu2geodetic(*truth.position.T, *scenario.datum)
    bearing = 90.0 - np.degrees(euler_angles(truth.orientation)[:, 2])
    rows = np.column_stack([times, *place, bearing])
    np.savetxt("t.csv", rows, delimiter=",", header="t,lat,lon,alt,yaw (deg)")
    result = kf_ros("evaluate", bag, "-p", "map_yaw:=2.0", "--truth", "t.csv", "--json").json
    assert [doubt["code"] for doubt in result["doubts"]] == ["yaw_is_bearing"]
    assert result["truth"]["raw gnss"]["rmse_m"] < 0.1
    assert result["truth"]["estimate"]["rmse_m"] < 0.5
    assert result["truth"]["estimate"]["heading_rmse_deg"] < 10


def test_a_compared_topic_is_unaligned_unless_asked(kf_ros, make_bag):
    def with_rival(received, topic, m):
        if topic != "/truth":
            return [(received, topic, m)]
        x, y, z = m.position
        rivals = {"/shifted": (x + 3, y + 4, z), "/turned": (-y, x, z)}
        return [(received, t, m._replace(position=p)) for t, p in (rivals | {topic: m[3]}).items()]

    bag = make_bag(with_rival, trajectory="straight")
    options = ["--truth", "/truth", "--compare", "/shifted", "--compare", "/turned", "--json"]
    found = {}
    for align in ("none", "shift", "turn"):
        result = kf_ros("evaluate", bag, *options, "--align", align).json
        found[align] = [result["truth"][name]["rmse_m"] for name in ("/shifted", "/turned")]
        assert any("--align" in note for note in result["notes"]) == (align == "none")
    assert (found["none"][0], found["shift"][0]) == pytest.approx((5, 0), abs=1e-6)
    assert found["shift"][1] > 10
    assert found["turn"] == pytest.approx([0, 0], abs=1e-6)


def test_drift_is_that_of_a_real_outage(kf_ros, make_bag, scenario, datum):
    exact = {"duration": 45.0, "gnss_horizontal_sigma": 0.02, "gnss_vertical_sigma": 0.02}
    outages = kf_ros("evaluate", make_bag(**exact), *datum, "--json").json["outages"]
    kf_ros("replay", make_bag(name="b.mcap", outages=((30, 10),), **exact), *datum, "-o", "b.tum")
    rows = np.loadtxt("b.tum")
    row = rows[np.abs(rows[:, 0] - scenario.start - 39.8).argmin()]
    error = np.hypot(*(row[1:3] - truth_at(scenario, row[0]).position[0, :2]))
    assert outages["each_m"] == pytest.approx([error], abs=0.1)


def test_limits_set_the_exit_status(kf_ros, make_bag, datum):
    common = ("evaluate", make_bag(), *datum, "--truth", "/truth")
    assert kf_ros(*common, "--max-rmse", 50, "--max-rejected", 50).status == 0
    assert kf_ros(*common, "--max-rmse", 0.01).status == 1
    too_short = kf_ros(*common, "--max-drift", 1000)
    assert (too_short.status, "not measured" in too_short.out) == (1, True)


def test_a_reference_that_cannot_serve_is_one_line(kf_ros, make_bag, tmp_path):
    common = ("evaluate", make_bag())
    (tmp_path / "t.csv").write_text("t,x,y\n0,0,0\n1,0,0\n")
    assert kf_ros(*common, "--truth", "t.csv").failed_with("no time in common")
    assert kf_ros(*common, "--truth", "/trth").failed_with("/trth", "/truth")
    assert kf_ros(*common, "--truth", "/imu/data").failed_with("sensor_msgs/msg/Imu")
    assert kf_ros(*common, "--max-rmse", 1).failed_with("--truth")
    (tmp_path / "x.truth.tum").write_text("0 0 0 0 0 0 0 1\n")
    export = ("--export-tum", "x", "--force")
    assert kf_ros(*common, "--truth", "x.truth.tum", *export).failed_with("is the input")


def test_the_plot_takes_any_topic_name(kf_ros, make_bag, tmp_path):
    pytest.importorskip("matplotlib")
    name = "/$\\x$"

    def edit(received, topic, m):
        return [(received, t, m) for t in ([topic, name] if topic == "/truth" else [topic])]

    options = ["--truth", "/truth", "--compare", name, "--plot", "p.png"]
    assert kf_ros("evaluate", make_bag(edit), *options).status == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_truth_is_never_fused(kf_ros, make_bag, datum):
    wheels = ("-p", "sensors:=imu gnss wheel")
    result = kf_ros("evaluate", make_bag(), *wheels, "--truth", "/truth", "--json").json
    assert set(result["sensors"]) == {"imu", "gnss"}
    bag = make_bag(lambda t, topic, m: [(t, topic.replace("/gps/fix", "/survey"), m)], "b.mcap")
    result = kf_ros("evaluate", bag, *datum, "--truth", "survey", "--json").json
    assert set(result["sensors"]) == {"imu"}
    chosen = ("-p", "gnss.topic:=survey")
    assert kf_ros("evaluate", bag, *chosen, "--truth", "/survey").failed_with("gnss.topic")


def test_passes_cover_the_bag_with_outages(kf_ros, make_bag):
    common = ("evaluate", make_bag(duration=21.0), "--json", "--outage", 3, "--outage-first", 5)
    tiled = kf_ros(*common, "--outage-period", 9).json["outages"]
    single = kf_ros(*common, "--outage-period", 9, "--outage-passes", 1).json["outages"]
    assert (tiled["passes"], single["passes"]) == (3, 1)
    assert tiled["end_s"] == pytest.approx([7.8, 10.8, 13.8, 16.8, 19.8], abs=0.15)
    assert tiled["each_m"][::3] == single["each_m"]
    assert tiled["rms_m"] == pytest.approx(np.sqrt(np.mean(np.square(tiled["each_m"]))), abs=0.01)
    assert 0.1 < tiled["vertical_error_over_sigma"] < 2.5


def test_the_verdict_covers_height_and_heading(kf_ros, drive, scenario, datum):
    times = scenario.start + np.arange(0.0, 50.0, 0.1)
    truth = truth_at(scenario, times)
    yaw = euler_angles(truth.orientation)[:, 2] + 1.0
    rows = np.column_stack([times, np.add(truth.position, (0, 0, 6)), yaw])
    np.savetxt("t.csv", rows, delimiter=",", header="t,x,y,z,yaw")
    options = ("--truth", "t.csv", "--trust-truth", "--max-height-error", 3)
    outcome = kf_ros("evaluate", drive, *datum, *options)
    assert outcome.status == 1
    assert "honest in position:" in outcome.out
    assert "overconfident in height and heading:" in outcome.out


def test_a_planar_estimate_has_no_height_to_score(kf_ros, make_bag, datum):
    options = ("-p", "two_d_mode:=true", "--truth", "/truth", "--json")
    figures = kf_ros("evaluate", make_bag(), *datum, *options).json["truth"]["estimate"]
    assert figures["vertical_rmse_m"] is None
    assert figures["rmse_m"] == pytest.approx(figures["horizontal_rmse_m"])


def test_the_options_for_the_truth_reach_it(kf_ros, make_bag, datum, scenario):
    common = ("evaluate", make_bag(duration=15.0), *datum, "--json", "--truth")
    clean = kf_ros(*common, "/truth").json["truth"]["estimate"]
    times = scenario.start + np.arange(0.0, 15.0, 0.1)
    truth = truth_at(scenario, times)
    mast = truth.position + Rotation.from_quat(truth.orientation).apply((-2.0, 0.5, 1.5))
    np.savetxt("t.tum", np.column_stack([times + 3.25, mast, truth.orientation]))
    options = ("--truth-time-offset", -3.25, "--truth-lever-arm", -2, 0.5, 1.5)
    result = kf_ros(*common, "t.tum", *options).json
    assert result["doubts"] == []
    assert result["truth"]["estimate"]["rmse_m"] == pytest.approx(clean["rmse_m"], abs=0.03)
    assert kf_ros(*common[:-1], *options).failed_with("--truth-time-offset needs --truth")


def test_relative_error_is_that_of_evo(kf_ros, drive, datum, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.tools.file_interface import read_tum_trajectory_file

    distances = ("--rpe-distance", 5, "--rpe-distance", 50, "--rpe-distance", 5000)
    options = ("--truth", "/truth", "--json", "--export-tum", "x")
    result = kf_ros("evaluate", drive, *datum, *options, *distances).json
    poses = [read_tum_trajectory_file(f"x.{name}.tum") for name in ("truth", "estimate")]
    relative = result["truth"]["estimate"]["relative"]
    assert [row["distance_m"] for row in relative] == [5, 50]
    assert any("5000 m is not measured" in note for note in result["notes"])
    for row in relative:
        part, unit = metrics.PoseRelation.translation_part, metrics.Unit.meters
        rpe = metrics.RPE(part, row["distance_m"], unit, all_pairs=True, pairs_from_reference=True)
        rpe.process_data(poses)
        assert row["pairs"] == len(rpe.error)
        assert row["rmse_m"] == pytest.approx(np.sqrt(np.mean(rpe.error**2)), abs=1e-3)
