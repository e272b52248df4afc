"""Every Jacobian of the inertial model against finite differences."""

import numpy as np
import pytest

from kf_ros.models.geometry import UNIT, from_euler, inverse, multiply, to_rotation_vector
from kf_ros.models.inertial.aiding import Aiding
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, Layout
from kf_ros.models.inertial.motion import Motion
from kf_ros.models.inertial.observations import View
from kf_ros.models.inertial.output import Outlook, jacobians
from kf_ros.models.inertial.track import Increment, Track
from kf_ros.models.protocol import Measurement, Mount
from kf_ros.settings import load

SETTINGS = load(
    {
        "platform": "wheeled",
        "sensors": "imu gnss gnss_velocity wheel pose",
        "imu.fuse": "roll pitch yaw",
        "wheel.fuse": "vx vy vz wx wy wz",
    }
)
LAYOUT = Layout(SETTINGS)
GRAVITY = (0.0, 0.0, -9.8)
RATE = (0.3, -0.2, 0.5)
STEP = Increment(0.02, 0.02, (0.006, -0.004, 0.01), (0.03, -0.02, 0.2))
LEVER = (0.7, -0.4, 1.1)


@pytest.fixture(params=range(3))
def h(request):
    generator = np.random.default_rng(request.param)
    x = generator.normal(0.0, 0.01, LAYOUT.size)
    x[:6] = generator.normal(0.0, 8.0, 6)
    x[ATTITUDE] = 0.0
    x[21:24] = generator.normal(0.0, 0.1, 3)
    x[list(LAYOUT.delay.values())] = 0.25
    return Hypothesis(x.tolist(), from_euler(*generator.uniform(-1.0, 1.0, 3)))


def differences(function, h, epsilon=1e-6):
    columns = []
    for dx in epsilon * np.eye(LAYOUT.size):
        ahead, behind = (function(h.corrected((s * dx).tolist())) for s in (1, -1))
        columns.append(np.subtract(ahead, behind) / (2 * epsilon))
    return np.array(columns).T


def assert_rows_agree(read, h, tolerance=1e-6):
    rows = [row for _, row in read(h)]
    numerical = differences(lambda other: [value for value, _ in read(other)], h)
    np.testing.assert_allclose(rows, numerical, atol=tolerance)


def test_prediction(h):
    motion = Motion(SETTINGS, LAYOUT, smoothing=False)
    (predicted,), A = motion.linearize([h], STEP, GRAVITY, manoeuvring=True)

    def error(other):
        return motion.linearize([other], STEP, GRAVITY, True)[0][0].error_from(predicted)

    # A leaves out terms in the square of the step's turn, and a bias's effect on the half turn.
    np.testing.assert_allclose(A[0], differences(error, h), atol=1e-5)


@pytest.mark.parametrize("sensor", SETTINGS.sensors, ids=lambda sensor: sensor.name)
def test_measurement(h, sensor):
    z = [0.1] * len(sensor.fuse)
    mount = Mount(LEVER, from_euler(0.1, 0.2, 0.3))
    measurement = Measurement(0.0, sensor, sensor.fuse, z, sensor.R, mount)
    recent = Increment(0.25, 0.25, (0.0, 0.0, 0.0), (0.4, -0.3, 2.5))
    aiding = Aiding(measurement, LAYOUT, (0.1, 0.2, -0.1), RATE, recent, GRAVITY)
    assert_rows_agree(aiding.read, h, 1e-5)


def test_measurement_while_turning_during_the_delay(h):
    sensor = SETTINGS.sensors[1]
    measurement = Measurement(0.0, sensor, sensor.fuse, [0.0] * 3, sensor.R, Mount(LEVER))
    recent = Increment(0.25, 0.25, (0.075, -0.05, 0.125), (0.4, -0.3, 2.5))
    assert_rows_agree(Aiding(measurement, LAYOUT, (0, 0, 0), RATE, recent, GRAVITY).read, h, 1e-5)


def test_wheeled_constraints(h):
    def read(other):
        view = View(other, RATE)
        return [view.sideslip(LEVER), view.lift(LEVER, 1.5)]

    assert_rows_agree(read, h)


def test_base_rate(h):
    assert_rows_agree(lambda other: [View(other, RATE).base_rate(axis) for axis in UNIT], h)


def test_output(h):
    track = Track()
    track.add(1.0, RATE, (0.0, 0.0, 9.8))
    point = track.at(1.0)

    def estimate(other):
        bank = Bank([other], LAYOUT.prior[None])
        imu_position = tuple(-value for value in LEVER)
        return Outlook("wheeled", bank, point, imu_position, GRAVITY, (1, 1, 1), True).at(point)

    def output(other):
        e = estimate(other)
        turn = to_rotation_vector(multiply(e.orientation, inverse(estimate(h).orientation)))
        return [*e.position, *turn, *e.velocity_base, *e.angular_velocity]

    J, shift = jacobians(h, RATE, LEVER)
    numerical = differences(output, h)
    np.testing.assert_allclose(shift @ J, numerical[:, : J.shape[1]], atol=1e-6)
    np.testing.assert_allclose(numerical[:, J.shape[1] :], 0.0, atol=1e-6)
