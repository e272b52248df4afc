"""The report in a real browser, used with a mouse."""

import re

import pytest

from bench import browser
from kf_ros.cli.main import main
from kf_ros.offline.bags import BagWriter
from kf_ros.offline.simulation import Scenario, simulate, truth_at
from kf_ros.sensors import messages, wire

pytest.importorskip("plotly")

NAME = '/</script><img src=x onerror="document.title=1"><a href="#a">&lt;<b>%{x}</b></a>'
SCENARIO = Scenario(duration=50.0, imu_rate=50.0, gnss_horizontal_sigma=0.1, wheel_rate=10.0)
GLITCH = 30.0, 32.0  # s; the fixes are 100 m off
SLIP = 15.0, 22.0  # s; the wheels spin
TYPES = {messages.Imu: messages.IMU, messages.Fix: messages.FIX}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with BagWriter(folder / "bag.mcap") as bag:
        for received, topic, m in simulate(SCENARIO):
            topics, message = {"/gps/fix": [f"{NAME}fix"], "/truth": [topic, NAME]}, m
            if topic == "/gps/fix" and GLITCH[0] <= received - SCENARIO.start < GLITCH[1]:
                message = m._replace(latitude=m.latitude + 1e-3)
            if topic == "/wheel/odom" and SLIP[0] <= received - SCENARIO.start < SLIP[1]:
                message = m._replace(linear=(1.5 * m.linear[0], 0.0, 0.0))
            for name in topics.get(topic, [topic]):
                kind = TYPES.get(type(m), messages.ODOMETRY)
                bag.write(name, kind, received, wire.encode(message))
    options = ["--truth", "/truth", "--compare", NAME, "-p", f"datum:={list(SCENARIO.datum)}"]
    options += ["-p", "sensors:=imu gnss wheel"]
    file = folder / "report.html"
    assert main(["evaluate", str(folder / "bag.mcap"), "--report", str(file), *options]) == 0
    return file


@pytest.fixture(scope="module")
def opened(report):
    pytest.importorskip("playwright")
    if not browser.CHROMIUM:
        pytest.skip(browser.MISSING)
    with browser.blank_page() as page:
        trouble = []
        page.on("request", lambda r: r.url == report.as_uri() or trouble.append(r.url))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        browser.open_report(page, report)
        yield page, trouble


@pytest.fixture
def page(opened):
    """As it was opened. It must never fetch anything, or fail."""
    page, trouble = opened
    yield page
    page.evaluate("showAll()")
    assert trouble == []


def plot(page, title):
    found = page.locator("section", has=page.locator("h2", has_text=title)).first.locator(".chart")
    found.scroll_into_view_if_needed()
    found.locator(".nsewdrag").wait_for()
    return found


def point_in(plot, share):
    box = plot.locator(".nsewdrag").bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def time_shown(plot):
    return plot.evaluate("plot => plot.layout.xaxis.range")


def test_the_words_and_figures_need_no_script(report):
    text = re.sub(r"<script.*?</script>", "", report.read_text("utf-8"), flags=re.DOTALL)
    parts = ("Findings", "from the truth", "Speed", "Height", "Heading", "East error")
    parts += ("Innovations of gnss", "Gyro bias", "relative error", "Parameters")
    assert sorted(parts, key=text.index) == list(parts)
    assert "<img" not in text


def test_every_plot_is_drawn(page):
    for title in page.locator("section h2").all_inner_texts():
        assert plot(page, title).locator(".scatterlayer path").count()
    assert plot(page, "Innovations of gnss").locator(".legend", has_text="rejected").count()


def test_an_exclusion_is_shown_behind_its_innovations(page):
    assert page.locator("#findings button.excluded", has_text="wheel").count()
    traces = plot(page, "Innovations of wheel").evaluate("p => p.data.map(t => [t.name, t.x])")
    start, _, end, *_ = dict(traces)["not fused"]
    assert start == pytest.approx(SLIP[0], abs=2.0)
    assert SLIP[1] <= end < SLIP[1] + 15.0
    assert all(start <= t <= end + 1.0 for t in dict(traces)["excluded"])


def test_names_stay_text(page):
    assert NAME in page.locator("#track .legendtext").all_text_contents()
    assert NAME in page.locator("td").all_text_contents()
    assert NAME in page.locator("#findings").inner_text()
    page.mouse.move(*point_in(plot(page, "Speed"), 0.5))
    page.locator(".hoverlayer", has_text=NAME).wait_for()
    labels = []
    for marker in plot(page, "Findings").locator(".scatterlayer .point").all():
        marker.hover(force=True)
        page.wait_for_timeout(100)  # plotly answers the mouse at most every 50 ms
        labels.append(page.locator("#timeline .hoverlayer").text_content())
    assert "</script><img" in "".join(labels)
    assert page.locator("img, a").count() == 0
    assert page.title() == "kf_ros: bag.mcap"


def test_zoom_in_one_plot_moves_all_and_a_double_click_undoes_it(page):
    speed = plot(page, "Speed")
    page.mouse.move(*point_in(speed, 0.2))
    page.mouse.down()
    page.mouse.move(*point_in(speed, 0.4), steps=3)
    page.mouse.up()
    page.wait_for_function("() => view.time[0] > 0")
    assert time_shown(plot(page, "Height")) == pytest.approx([10, 20], abs=0.2)
    far_below = plot(page, "Gyro bias")
    page.wait_for_function("p => p.layout.xaxis.range[0] > 0", arg=far_below.element_handle())
    assert time_shown(far_below) == pytest.approx([10, 20], abs=0.2)
    page.mouse.dblclick(*point_in(far_below, 0.5))
    page.wait_for_function("() => view.time[0] == 0")
    assert time_shown(far_below) == pytest.approx([0, 50], abs=0.2)


def test_hover_gives_the_value_and_marks_the_time_everywhere(page):
    speed = plot(page, "Speed")
    page.mouse.move(*point_in(speed, 0.5))
    label = speed.locator(".hovertext", has_text="truth").locator(".nums")
    true = sum(truth_at(SCENARIO, SCENARIO.start + 25.0).velocity_map[0, :2] ** 2) ** 0.5
    assert float(label.text_content()) == pytest.approx(true, abs=0.3)
    cursor = plot(page, "Height").locator(".cursor").bounding_box()
    assert cursor["x"] == pytest.approx(point_in(speed, 0.5)[0], abs=2)
    assert page.locator("#track .cursor").is_visible()


def test_a_click_on_a_finding_shows_its_place(page):
    finding = page.locator("#findings button", has_text=re.compile(r"^3[0-3]\.\d s")).first
    finding.click()
    when, east, north = map(float, re.findall(r"-?\d+\.\d+", page.inner_text("#place")))
    assert finding.inner_text().startswith(f"{when:.1f} s")
    true = truth_at(SCENARIO, SCENARIO.start + when).position[0, :2]
    assert (east, north) == pytest.approx(true, abs=2.0)
    ring = page.evaluate("track.data.find(trace => trace.name == 'chosen')")
    assert (*ring["x"], *ring["y"]) == pytest.approx((east, north), abs=0.01)
    low, high = page.evaluate("track.layout.xaxis.range")
    assert low < east < high
    assert page.evaluate("view.time[0]") == pytest.approx(when - 10)


def test_the_track_zooms_by_the_wheel_and_keeps_a_hidden_series_hidden(page):
    width = "track.layout.xaxis.range[1] - track.layout.xaxis.range[0]"
    hidden = "track.data.filter(trace => trace.visible == 'legendonly').map(trace => trace.name)"
    entry = page.locator("#track .traces", has_text="truth").locator(".legendtoggle")
    entry.click()
    page.wait_for_function(f"() => {hidden}.length")
    before = page.evaluate(width)
    page.mouse.move(*point_in(page.locator("#track"), 0.5))
    page.mouse.wheel(0, -500)
    page.wait_for_function("() => view.area")
    assert page.evaluate(width) < before
    assert page.evaluate(hidden) == ["truth"]
    page.mouse.click(*point_in(plot(page, "Speed"), 0.5))
    page.locator("#place", has_text=re.compile(r"At 2[45]\.")).wait_for()
