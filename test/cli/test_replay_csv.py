"""`replay FILE.csv`, and the states of one's own model."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

from kf_ros import kalman
from kf_ros.offline.simulation import Scenario, simulate, truth_at

CART = {
    "model": "linear",
    "frequency": 10.0,
    "sensors": "pose wheel",
    "linear.states": "x vx bias",
    "linear.A": "0 1 0; 0 0 0; 0 0 0",
    "linear.Q": [0.0, 0.5, 0.0],
    "linear.P0": [100.0, 100.0, 1.0],
    "pose.fuse": "x",
    "pose.R": 0.25,
    "wheel.H": "0 1 1",
    "wheel.R": 0.01,
}
HEADER = ["t", "pose.x", "wheel.vx"]


def options(parameters):
    return [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]


def cart():
    """A speed with a bias of 0.3 m/s in each row, and a position in every fifth."""
    random = np.random.default_rng(0)
    return [
        [
            f"{k / 10}",
            f"{k / 10 + random.normal(0, 0.5):.3f}" * (k % 5 == 0),
            f"{1.3 + random.normal(0, 0.1):.3f}",
        ]
        for k in range(200)
    ]


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


@pytest.fixture
def replay(kf_ros):
    def run(content, *words, model=CART):
        Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return kf_ros("replay", "in.csv", "-o", "out.csv", "--force", *options(model), *words)

    return run


def output():
    return np.genfromtxt("out.csv", delimiter=",", names=True)


def test_the_rows_are_the_textbook_filters(replay):
    assert replay(text([HEADER, *cart()])).status == 0
    A, Q, _ = kalman.to_discrete(np.diag([1.0, 0.0], 1), np.diag(CART["linear.Q"]), 0.1)
    x, P, expected = np.zeros(3), np.diag(CART["linear.P0"]), []
    for _, *cells in cart():
        for cell, H, R in zip(cells, np.array([[1, 0, 0], [0, 1, 1]]), (0.25, 0.01), strict=True):
            if cell:
                K = P @ H / (H @ P @ H + R)
                x, P = x + K * (float(cell) - H @ x), P - np.outer(K, H @ P)
        expected.append([*x, *np.sqrt(P.diagonal())])
        x, P = A @ x, A @ P @ A.T + Q
    rows = output()
    assert rows.dtype.names[-4:] == ("anchored", "sigma_vx", "bias", "sigma_bias")
    found = [rows[prefix + name] for prefix in ("", "sigma_") for name in ("x", "vx", "bias")]
    assert np.transpose(found) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-6)


def test_smoothing_gives_the_bias_from_the_start(replay):
    replay(text([HEADER, *cart()]), "--smooth")
    assert output()["bias"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    "saved",
    [
        lambda rows: text([HEADER, *rows], end="\r\n").encode("utf-8-sig"),
        lambda rows: text([HEADER, *rows], "\t").encode("utf-16"),
        lambda rows: text([HEADER], ";") + text(rows, ";").replace(".", ","),
        lambda rows: ("Essai n° 3\n\nTime (s),POSE.X [m], Wheel vx\n" + text(rows)).encode(
            "cp1252"
        ),
        lambda rows: text([HEADER, *rows[:9], ["", "", ""], [], HEADER, *rows[9:]]),
        lambda rows: text([row[::-1] for row in [HEADER, *rows[::-1]]]),
        lambda rows: text([[*HEADER, "remark"], *([t, x or "NaN", v, "ok"] for t, x, v in rows)]),
        lambda rows: text(
            [["t_ms", "pose.x", "wheel.vx (km/h)"]]
            + [[f"{float(t) * 1e3:.0f}", x, f"{float(v) * 3.6}"] for t, x, v in rows]
        ),
    ],
)
def test_however_it_was_saved_the_result_is_the_same(replay, saved):
    replay(text([HEADER, *cart()]))
    plain = output()
    assert replay(saved(cart())).status == 0
    for name in ("t", "x", "bias"):
        assert output()[name] == pytest.approx(plain[name], abs=1e-4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header with t and any of pose.x, wheel.vx"),
        ("t,pose.x\n", "no row"),
        ("t,pose.x\n1,\n", "no row"),
        ("t,pose.x,Pose X\n1,2,3\n", "mean the same"),
        ("t,pose.x\n1,2\n2,two\n", "line 3"),
        ("t,pose.x (furlong)\n1,2\n", "furlong"),
        ("t,pose.x\n" + "1.7e9,2\n" * 9, "most times repeat"),
        ("t,pose.x\n0,1\n1e7,2\n2e7,3\n", "lower `frequency`"),
        ("t (s),pose.x\n1e300,1\n", "expected seconds"),
    ],
)
def test_what_could_be_misread_is_refused(replay, content, cause):
    assert replay(content).failed_with(cause)


def test_columns_that_are_not_read_or_not_there_are_named(replay):
    remarks = replay(text([["t", "pose.x", "lidar.x"], *cart()])).err
    assert "no sensor fuses them: lidar.x" in remarks
    assert "nothing for wheel" in remarks


def test_arbitrary_bytes_give_rows_or_one_line(replay):
    random, clean, statuses = np.random.default_rng(1), text([HEADER, *cart()[:20]]).encode(), set()
    for trial in range(80):
        data = np.frombuffer(clean, np.uint8).copy()
        alphabet = list(b"0123456789.,-e\n" if trial % 2 else range(256))
        count = random.choice([1, 3, 300])
        data[random.integers(len(data), size=count)] = random.choice(alphabet, count)
        outcome = replay(data.tobytes(), "-p", "frequency:=1.0")
        assert outcome.status == 0 or outcome.failed_with("kf_ros: ")
        assert outcome.status or "nan" not in Path("out.csv").read_text()
        statuses.add(outcome.status)
    assert statuses == {0, 2}


def test_a_slow_process_has_no_gaps_and_its_states_keep_apart_from_the_usual_columns(replay):
    model = {"model": "linear", "frequency": 1.0, "sensors": "pose", "pose.fuse": "z"}
    model |= {"linear.states": "alt t", "linear.A": "0 0; 0 0", "linear.Q": [1e-3, 0.0]}
    outcome = replay("t,pose.z\n-100,5\n0,5\n100,5\n200,5\n", model=model | {"pose.H": "1 0"})
    assert "afresh" not in outcome.err
    with open("out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 299
    assert list(rows[0])[-4:] == ["state_alt", "sigma_state_alt", "state_t", "sigma_state_t"]
    assert (rows[-1]["alt"], float(rows[-1]["state_alt"])) == ("", pytest.approx(5))


def test_the_inertial_model_takes_samples_and_places(replay):
    scenario, rows = Scenario(duration=30.0, imu_rate=50.0, truth_rate=0.0), []
    for _, topic, m in simulate(scenario):
        imu = (*m.acceleration, *m.angular_velocity) if "imu" in topic else (math.nan,) * 6
        place = (m.latitude, m.longitude, m.altitude) if "gps" in topic else (math.nan,) * 3
        rows.append([repr(float(value)) for value in (m.stamp, *imu, *place)])
    header = [
        "t",
        "imu.fx",
        "imu.fy",
        "imu.fz",
        "imu.wx",
        "imu.wy",
        "imu.wz",
        "gnss.lat",
        "gnss.lon",
        "gnss.alt",
    ]
    assert replay(text([header, *rows]), model={"datum": list(scenario.datum)}).status == 0
    last = output()[-1]
    truth = truth_at(scenario, np.array([last["t"]])).position[0]
    assert math.dist((last["x"], last["y"]), truth[:2]) < 3 * last["sigma_x"] < 6


@pytest.mark.parametrize(
    ("A", "continuous", "warned"),
    [
        ("1 0.1 0; 0 1 0; 0 0 1", True, True),
        ("0.99 0.1 0; -0.4 0.95 0; 0 0 0", True, True),
        ("1 0.1 0; 0 1 0; 0 0 1", False, False),
        ("0 1 0; 0.9 0 0; 0 0 0", True, False),  # an inverted pendulum is meant to be unstable
    ],
)
def test_a_discrete_looking_A_is_warned_about(replay, A, continuous, warned):
    model = CART | {"linear.A": A, "linear.continuous": continuous}
    outcome = replay(text([HEADER, *cart()]), model=model)
    assert ("Set linear.continuous: false" in outcome.err) == warned
