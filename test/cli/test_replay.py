import json
import shutil
import tempfile
from itertools import islice

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.estimator.filter_run import FilterRun
from kf_ros.offline.bags import Bag
from kf_ros.offline.simulation import truth_at
from kf_ros.sensors import messages, wire

START = 1.7e9


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def errors(rows, scenario):
    truth = truth_at(scenario, rows["t"]).position
    return np.hypot(rows["x"] - truth[:, 0], rows["y"] - truth[:, 1])


def renamed(**names):
    def edit(received, topic, message):
        return [(received, new, message) for new in names.get(topic.split("/")[1], [topic])]

    return edit


@pytest.mark.parametrize("bag", ["mcap", "db3"])
def test_every_kind_of_output_holds_the_same_trajectory(
    kf_ros, drive, scenario, datum, tmp_path, bag
):
    if bag == "mcap":
        pytest.importorskip("rosbags")
    outputs = [word for kind in ("csv", "tum", "geojson", bag) for word in ("-o", f"a.{kind}")]
    outcome = kf_ros("replay", drive, *datum, *outputs)
    assert (outcome.status, outcome.out) == (0, "")
    assert "2501 messages, 2501 accepted" in outcome.err

    rows = read("a.csv")
    assert np.diff(rows["t"]) == pytest.approx(0.02, abs=2e-6)
    assert np.isfinite(rows.view(float)).all()
    assert np.median(errors(rows, scenario)) < 1.5
    assert (rows["heading_ready"][0], rows["heading_ready"][-1]) == (0, 1)
    xyz = np.column_stack([rows[name] for name in "xyz"])
    from_earth = pymap3d.geodetic2enu(rows["lat"], rows["lon"], rows["alt"], *scenario.datum)
    assert np.column_stack(from_earth) == pytest.approx(xyz, abs=1e-3)

    tum = np.loadtxt("a.tum")
    assert tum[:, 1:4] == pytest.approx(xyz)
    angles = Rotation.from_euler(
        "xyz", np.column_stack([rows[n] for n in ("roll", "pitch", "yaw")])
    )
    assert (Rotation.from_quat(tum[:, 4:]) * angles.inv()).magnitude().max() < 1e-5

    (line,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    end = [rows[name][-1] for name in ("lon", "lat")]
    assert line["geometry"]["coordinates"][-1][:2] == pytest.approx(end, abs=1e-7)

    with Bag(f"a.{bag}") as written:
        last = {topic: data for topic, _, data in written.messages(written.topics)}
        assert {topic.message_count for topic in written.topics.values()} == {len(rows)}
    filtered = wire.decode(messages.ODOMETRY, last["/odometry/filtered"])
    local = wire.decode(messages.ODOMETRY, last["/odometry/local"])
    to_odom, to_base = wire.decode_transforms(last["/tf"])
    composed = Rotation.from_quat(to_odom.rotation).apply(to_base.translation) + to_odom.translation
    assert filtered.position == pytest.approx(xyz[-1], abs=1e-3)
    assert composed == pytest.approx(filtered.position)
    assert (local.frame, local.position) == ("odom", to_base.translation)


def test_a_row_uses_only_what_was_received_by_its_time(kf_ros, make_bag):
    def moved(received, topic, message):
        if topic == "/gps/fix" and received > START + 5.0:
            message = message._replace(latitude=message.latitude + 1e-5)
        return [(received, topic, message)]

    kf_ros("replay", make_bag(gnss_latency=0.31), "-o", "a.csv")
    kf_ros("replay", make_bag(moved, "moved.db3", gnss_latency=0.31), "-o", "b.csv")
    a, b = read("a.csv"), read("b.csv")
    assert a["t"][a != b][0] - START == pytest.approx(5.12, abs=1e-5)  # the fix came at 5.11


def test_static_transforms_place_the_imu(kf_ros):
    kf_ros("simulate", "-o", "bag.db3", "--duration", 4, "--imu-rpy", 1.57, 0, 0)
    assert kf_ros("replay", "bag.db3", "-o", "a.csv").status == 0
    assert abs(read("a.csv")["roll"][-1]) < 0.1


def test_rows_from_before_the_datum_get_a_place_and_a_huge_sigma(kf_ros, make_bag):
    kf_ros("replay", make_bag(duration=28.0, outages=((0.0, 25.0),)), "-o", "a.csv")
    rows = read("a.csv")
    early = rows[rows["anchored"] == 0]
    assert len(early) > 1000
    assert np.isfinite(rows.view(float)).all()
    assert (np.diff(rows["t"]) > 0).all()
    assert early["sigma_x"].min() > 100


def test_without_fixes_the_place_is_blank(kf_ros, make_bag, tmp_path):
    bag = make_bag(gnss_rate=0.0)
    assert "without gnss" in kf_ros("replay", bag, "-o", "a.csv").err
    assert (tmp_path / "a.csv").read_text().splitlines()[-1].split(",")[1:4] == [""] * 3
    assert kf_ros("replay", bag, "-o", "a.geojson").failed_with("no usable fix")


def test_an_absent_topic_falls_back_to_the_only_one(kf_ros, make_bag):
    outcome = kf_ros("replay", make_bag(renamed(gps=["/fix"])), "-o", "a.csv")
    assert "gnss reads /fix" in outcome.err
    assert read("a.csv")["anchored"].all()


def test_two_candidates_need_a_choice(kf_ros, make_bag):
    bag = make_bag(renamed(gps=["/left", "/right"]))
    assert kf_ros("replay", bag, "-o", "a.csv").failed_with("/left", "/right", "gnss.topic")
    assert kf_ros("replay", bag, "-o", "a.csv", "-p", "gnss.topic:=left").status == 0


def test_bad_input_is_one_line_and_writes_nothing(kf_ros, make_bag, drive, tmp_path):
    only_truth = make_bag(imu_rate=0.0, gnss_rate=0.0)
    (tmp_path / "empty.mcap").touch()
    for words, cause in (
        (["nowhere"], "nowhere"),
        (["empty.mcap"], "empty"),
        ([only_truth], "no topic for imu or gnss"),
        ([drive, "-p", "frequncy:=10"], "nearest is frequency"),
        ([drive, "-p", "frequency:=0"], "frequency"),
        ([drive, "-p", "imu.topic:=truth"], "nav_msgs/msg/Odometry"),
        ([drive, "-o", "b.xlsx"], ".geojson"),
        ([drive, drive], "{bag}"),
    ):
        assert kf_ros("replay", *words, "-o", "a.csv").failed_with(cause)
    assert {path.name for path in tmp_path.iterdir()} == {only_truth.name, "empty.mcap"}


def test_an_unknown_name_in_a_file_only_warns(kf_ros, make_bag, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {colour: red, frequency: 10.0}")
    outcome = kf_ros("replay", make_bag(), "-o", "a.csv", "--params-file", "p.yaml")
    assert "unknown parameter colour" in outcome.err
    assert np.diff(read("a.csv")["t"]) == pytest.approx(0.1, abs=2e-6)


def test_outputs_need_force_and_inputs_are_never_replaced(kf_ros, make_bag, tmp_path):
    bag, output = make_bag(), tmp_path / "a.csv"
    output.write_text("mine")
    assert kf_ros("replay", bag, "-o", output).failed_with("--force")
    assert output.read_text() == "mine"
    assert kf_ros("replay", bag, "-o", output, "--force").status == 0
    assert kf_ros("replay", bag, "-o", bag, "--force").failed_with("is the input")


def test_a_cut_bag_is_read_as_far_as_it_is_whole(kf_ros, make_bag, tmp_path):
    data = make_bag(name="bag.mcap", duration=60.0, imu_rate=200.0).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(data[: len(data) // 2])
    (tmp_path / "stub.mcap").write_bytes(data[:100])
    outcome = kf_ros("replay", "cut.mcap", "-o", "a.csv")
    assert (outcome.status, outcome.err.count("cut off")) == (0, 1)
    assert 10 < read("a.csv")["t"][-1] - START < 50
    assert kf_ros("replay", "stub.mcap", "-o", "b.csv").failed_with("cut off")


@pytest.mark.parametrize("linear", [False, True])
def test_smoothing_bridges_an_outage(kf_ros, drive, scenario, datum, constant_velocity, linear):
    options = [*datum, *(constant_velocity if linear else ())]
    kf_ros("replay", drive, *options, "-o", "a.csv")
    kf_ros("replay", drive, *options, "-o", "b.csv", "--smooth")
    filtered, smoothed = read("a.csv"), read("b.csv")
    assert (filtered["t"] == smoothed["t"]).all()
    assert errors(smoothed, scenario).max() < 0.5 * errors(filtered, scenario).max()


def test_a_long_gap_is_skipped_and_both_sides_are_smoothed(kf_ros, make_bag, tmp_path):
    def with_gap(received, topic, message):
        gap = 1e6 * (received > START + 5.0)
        return [(received + gap, topic, message._replace(stamp=message.stamp + gap))]

    bag = make_bag(with_gap, duration=10.0)
    assert "starts afresh" in kf_ros("replay", bag, "-o", "a.csv", "-o", "a.geojson").err
    kf_ros("replay", bag, "-o", "b.csv", "--smooth")
    filtered, smoothed = read("a.csv"), read("b.csv")
    assert (filtered["t"] == smoothed["t"]).all()
    for side in (filtered["t"] < START + 6, filtered["t"] > START + 1e6):
        assert 200 < side.sum() <= 251
        assert np.median(smoothed["sigma_x"][side] / filtered["sigma_x"][side]) < 0.99
    assert len(json.loads((tmp_path / "a.geojson").read_text())["features"]) == 2


@pytest.mark.parametrize("linear", [False, True])
def test_rows_that_cannot_be_smoothed_are_left_as_filtered(
    kf_ros, drive, constant_velocity, monkeypatch, linear
):
    def fails_on_the_way(self, stamps):
        yield from islice(smoothed(self, stamps), 1500)
        raise FloatingPointError

    smoothed, options = FilterRun.smoothed, constant_velocity if linear else ()
    monkeypatch.setattr(FilterRun, "smoothed", fails_on_the_way)
    kf_ros("replay", drive, *options, "-o", "a.csv")
    assert "left as filtered" in kf_ros("replay", drive, *options, "-o", "b.csv", "--smooth").err
    same = read("a.csv") == read("b.csv")
    assert same[1000:].all() and not same[:1000].any()


def test_a_full_temporary_folder_ends_the_smoothing(kf_ros, drive, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b", 0))  # noqa: SIM115
    assert kf_ros("replay", drive, "-o", "a.csv", "--smooth").failed_with("No space", "TMPDIR")
    assert not list(tmp_path.iterdir())


def test_steady_state_says_how_often_it_held_and_why_not(kf_ros, drive, request):
    model = "--params-file", request.config.rootpath / "config" / "constant_velocity_steady.yaml"
    report = kf_ros("replay", drive, *model, "-o", "a.csv", "--json").json["calibration"]
    full = {name: share for name, share in report.items() if name.startswith("full_share/")}
    assert 0.2 < report["steady_state_share"] < 0.95
    assert report["steady_state_share"] + sum(full.values()) == pytest.approx(1)
    assert any("gnss missed its schedule" in name for name in full)
    assert "% did not: gnss missed" in kf_ros("replay", drive, *model, "-o", "b.csv").err


def test_one_bad_bag_spares_the_others(kf_ros, make_bag, tmp_path):
    shutil.copy(make_bag(name="bag.db3"), tmp_path / "twin.db3")
    bags = ["bag.db3", "gone.mcap", "twin.db3"]
    outcome = kf_ros("replay", *bags, "-o", "{bag}.csv", "-j", 2, "--json")
    assert outcome.status == 2
    assert ["error" in result for result in outcome.json] == [False, True, False]
    assert (tmp_path / "bag.csv").read_text() == (tmp_path / "twin.csv").read_text()
