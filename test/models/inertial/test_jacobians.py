"""Every Jacobian of the inertial model against finite differences."""

import numpy as np
import pytest

from kf_ros.models.earth import Earth
from kf_ros.models.geometry import from_euler, inverse, multiply, to_rotation_vector
from kf_ros.models.inertial import update
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, MOUNT, TURN_RATE, VELOCITY, YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.motion import Motion
from kf_ros.models.inertial.output import OutputPredictor, pose_jacobian, twist_at, twist_jacobian
from kf_ros.models.inertial.sources import Assumption
from kf_ros.models.inertial.state import Grid, LastFused, State, Supposed
from kf_ros.models.inertial.track import Increment, Track, between
from kf_ros.models.inertial.view import View
from kf_ros.models.protocol import Measurement, Mount
from kf_ros.settings import load

SETTINGS = load(
    {
        "platform": "wheeled",
        "sensors": "imu gnss gnss_velocity wheel pose odometry magnetometer barometer",
        "imu.fuse": "roll pitch yaw",
        "wheel.fuse": "vx vy vz wx wy wz",
        "odometry.type": "pose",
        "odometry.differential": True,
    }
)
GRAVITY = (0.0, 0.0, -9.8)
RATE, FORCE = (0.3, -0.2, 0.5), (1.5, -1.0, 10.0)
STEP = Increment(0.02, 0.02, 0.02, (0.006, -0.004, 0.01), (0.03, -0.02, 0.2))
LEVER = (0.7, -0.4, 1.1)
NOW = 2.0


def rigged(rate=RATE):
    track = Track()
    for k in range(201):
        track.add(0.01 * k, rate, FORCE)
    model = InertialModel(SETTINGS, Earth(), track)
    model.rig.imu_position = (0.1, 0.2, -0.1)
    return model


MODEL = rigged()
SIZE = MODEL.rig.layout.size


@pytest.fixture(params=range(3))
def h(request):
    generator = np.random.default_rng(request.param)
    x = generator.normal(0.0, 0.01, SIZE)
    x[:6] = generator.normal(0.0, 8.0, 6)
    x[ATTITUDE] = 0.0
    x[MOUNT], x[TURN_RATE] = generator.normal(0.0, 0.1, 2), 0.4
    for name in ("gnss", "gnss_velocity"):
        x[MODEL.sources[name].calibration[0]] = 0.25  # the delay
    for name in ("wheel", "odometry"):
        x[MODEL.sources[name].calibration[2]] = 0.0  # H leaves out the motion during this delay
    x[MODEL.sources["magnetometer"].calibration[1].stop :][:2] = 20.0, -44.0  # the field
    return Hypothesis(x.tolist(), from_euler(*generator.uniform(-1.0, 1.0, 3)))


def state_of(h, model=MODEL, imu=True):
    point = model.rig.track.at(NOW)
    bank = Bank([h], 0.01 * np.eye(SIZE)[None])
    grid = Grid(point, started=True, levelled=True)
    return State(point, bank, grid, LastFused(height=NOW, in_base=NOW), supposed=Supposed(imu, imu))


def differences(function, h, epsilon=1e-6):
    columns = []
    for dx in epsilon * np.eye(SIZE):
        ahead, behind = (function(h.corrected((s * dx).tolist())) for s in (1, -1))
        columns.append(np.subtract(ahead, behind) / (2 * epsilon))
    return np.array(columns).T


def assert_rows_agree(read, h, tolerance=1e-5, unit=1.0):
    rows = np.array([row for _, row in read(h)])
    numerical = differences(lambda other: [value for value, _ in read(other)], h)
    assert np.abs(rows).max() > 0.1 * unit
    np.testing.assert_allclose(rows / unit, numerical / unit, atol=tolerance)


@pytest.mark.parametrize(
    ("step", "tolerance"),
    [
        # A leaves out terms in the square of the step's turn, and a bias's effect on the half turn.
        (STEP, 1e-5),
        # Coasting, it also leaves out how the small turn of one step moves the other errors.
        (STEP._replace(sensed=0.0, push=(0.0,) * 3), 0.15),
        (Increment(0.02, 0.0, 0.0, (0.0,) * 3, (0.0,) * 3), 0.01),
    ],
    ids=["whole IMU", "gyro alone", "no IMU"],
)
def test_prediction(h, step, tolerance):
    motion = Motion(SETTINGS, MODEL.rig.layout, Track())
    (predicted,), A = motion.linearize([h], step, GRAVITY, invariant=True, manoeuvring=True)

    def error(other):
        return motion.linearize([other], step, GRAVITY, True, True)[0][0].error_from(predicted)

    numerical = differences(error, h)
    np.testing.assert_allclose(A[0], numerical, atol=tolerance)
    np.testing.assert_allclose(A[0, :, 9:], numerical[:, 9:], atol=min(tolerance, 1e-3), rtol=0.02)


@pytest.mark.parametrize("imu", [True, False], ids=["with an IMU", "without"])
@pytest.mark.parametrize("sensor", SETTINGS.sensors, ids=lambda sensor: sensor.name)
def test_measurement(h, sensor, imu):
    # The slope in the delay is the acceleration of that time, which is the mean one if none turns.
    model = rigged((1e-9,) * 3) if sensor.type == "gnss_velocity" else MODEL
    names = ("vx", "vy", "vz", "wx", "wy", "wz") if sensor.differential else sensor.fuse
    mount = Mount(LEVER, from_euler(0.1, 0.2, 0.3))
    m = Measurement(NOW, sensor, names, [0.1] * len(names), sensor.R, mount)
    source, state = model.sources[sensor.name], state_of(h, model, imu)
    screened, reason = source.screen(state, m)
    assert not reason
    read = source.expected(screened._replace(bank=state.bank), m)
    assert_rows_agree(read, h, unit=1e-6 if sensor.type == "magnetometer" else 1.0)


@pytest.mark.parametrize(
    ("name", "components"),
    [
        ("rolling", ("sideslip", "lift")),
        ("standstill", ("speed_x", "speed_y", "speed_z", "rate_x", "rate_y", "rate_z")),
        ("standstill", ("acceleration_x",)),
        ("level", ("climb", "roll", "pitch")),
        ("straight", ("rate_z",)),
    ],
)
def test_assumption(h, name, components):
    source, track = MODEL.sources[f"({name})"], MODEL.rig.track
    assert isinstance(source, Assumption)
    slow = h.assigned(VELOCITY, [0.1 * v for v in h.x[VELOCITY]])
    state, _ = source.propose(state_of(slow), between(track.at(1.9), track.at(NOW)), [0.0] * 6)
    m = Measurement(NOW, source.sensor, components, [0.0] * len(components), np.eye(1))
    assert_rows_agree(source.expected(state, m), h)


def test_an_update_leaves_an_unseen_heading_unseen(h):
    """Turning the whole state about the vertical changes no speed along the robot's own axes."""

    def turning(of):
        direction = np.zeros(SIZE)
        direction[YAW], direction[3], direction[4] = 1.0, -of.x[4], of.x[3]
        return direction

    state, source = state_of(h), MODEL.sources["wheel"]
    bank = Bank([h], state.bank.P + 0.09 * np.outer(turning(h), turning(h)))
    shows = update.Observability(
        False, True, False, (source.calibration[2].start,), (), (0.0, 0.0, 0.0), None
    )
    before = turning(h) @ np.linalg.solve(bank.P[0], turning(h))
    for speed in np.random.default_rng(0).normal(3.0, 2.0, 20):
        m = Measurement(NOW, source.sensor, ("vx",), [speed], np.eye(1))
        bank, _ = update.updated(bank, source.linearize(state.with_bank(bank), m), np.inf, shows)
    after = turning(bank.hypotheses[0])
    assert after @ np.linalg.solve(bank.P[0], after) == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize("imu", [True, False], ids=["with an IMU", "without"])
def test_output(h, imu, monkeypatch):
    monkeypatch.setattr("kf_ros.models.inertial.output.taken_back", lambda *_: (0.0, 0.0, 0.0))
    model = rigged()
    model.rig.imu_position = tuple(-value for value in LEVER)

    def estimate(other):
        state = state_of(other, model, imu)
        return OutputPredictor(model.rig, state, True).at(state.point)

    def output(other):
        e = estimate(other)
        turn = to_rotation_vector(multiply(e.orientation, inverse(estimate(h).orientation)))
        return [*e.position, *turn, *e.velocity_base, *e.angular_velocity]

    view = View(h, rate := RATE if imu else None)
    twist = twist_at(LEVER) @ twist_jacobian(h, view, rate)
    J = np.vstack([pose_jacobian(view, LEVER)[:6], twist])
    numerical = differences(output, h)
    np.testing.assert_allclose(J, numerical[:, : J.shape[1]], atol=1e-6)
    np.testing.assert_allclose(numerical[:, J.shape[1] :], 0.0, atol=1e-6)


def test_motion_prior(h):
    source, track = MODEL.sources["(motion_prior)"], MODEL.rig.track
    step, state = between(track.at(1.9), track.at(NOW)), state_of(h)
    for _ in range(10):
        state, _ = source.propose(state._replace(last_fused=LastFused(NOW)), step, [0.0] * 6)
    state, m = source.propose(state._replace(last_fused=LastFused(NOW - 5)), step, [0.0] * 6)

    def read(other):
        return source.expected(state.with_bank(Bank([other], state.bank.P)), m)(other)

    assert len(m.z) == 3
    assert_rows_agree(read, h)
