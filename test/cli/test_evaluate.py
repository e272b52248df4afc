from html.parser import HTMLParser

import numpy as np
import pymap3d
import pytest

from kf_ros.offline.simulation import truth_at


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


def test_the_report_loads_nothing_and_keeps_text_as_text(kf_ros, make_bag, tmp_path):
    pytest.importorskip("matplotlib")
    name = '/<script>alert("$\\x$")</script>'

    def edit(received, topic, m):
        if topic == "/gps/fix":
            glitch = 1e-3 * (abs(received - 1.7e9 - 6.0) < 0.01)
            return [(received, name + "fix", m._replace(latitude=m.latitude + glitch))]
        return [(received, t, m) for t in ([topic, name] if topic == "/truth" else [topic])]

    options = ["--truth", "/truth", "--compare", name, "--report", "r.html", "--plot", "p.png"]
    assert kf_ros("evaluate", make_bag(edit), *options).status == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "r.html").read_text("utf-8"))
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in tags}
    assert [a["src"][:15] for _, a in tags if "src" in a] == ["data:image/png;"] * 5
    assert name in texts
    text = "".join(texts)
    parts = ("from the truth", "Track", "3σ band", "Innovations of", "rejected 1,", "Biases")
    assert sorted(parts, key=text.index) == list(parts)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
