"""Wheeled robots in the MuJoCo physics engine. Only the motors' speeds are commanded.

How far a robot then turns, slides, rocks or spins its wheels follows from its contacts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import mujoco
import numpy as np
from mujoco import rollout
from scipy.ndimage import uniform_filter1d

from bench.sound_tracks import Track
from kf_ros.offline.simulation import earth
from kf_ros.offline.simulation.earth import Triple
from kf_ros.settings.values import Array

_STEP = 0.002  # s
_SETTLING = 1.5  # s in which a robot sinks onto its tyres, before the run starts
_RAMP = 0.6  # s in which the motors' command changes
_SERVO_TIME = 0.03  # s, the time constant of a motor's speed under the robot's mass
_RIDGE_RADIUS, _RIDGE_AREA = 0.12, 20.0  # m; ridges cross a disc of that radius
Command = tuple[float, float, float]  # s for which it holds, m/s and rad/s as the wheels say them


class Chassis(NamedTuple):
    """A box on driven wheels. The base frame is midway between those, at the axles' height."""

    mass: float  # kg
    radius: float  # m, of a wheel
    gauge: float  # m between the left and the right wheels
    axles: tuple[float, ...]  # m ahead of the base frame; more than one makes a skid-steer
    centre: float  # m ahead, of the mass
    imu_xyz: Triple
    caster: float | None = None  # m ahead, of a ball that slides freely


class Terrain(NamedTuple):
    """A plane, and what stands on it."""

    friction: float
    slope: float = 0.0  # degrees
    ridges: int = 0  # hoses, roots and seams, which lie at any angle
    ridge_height: float = 0.0  # m, of the highest
    pen: float = 0.0  # m between opposite walls; 0 is none


def simulate(
    chassis: Chassis,
    terrain: Terrain,
    commands: Iterable[Command],
    duration: float,
    random: np.random.Generator,
    datum: Triple,
) -> Track:
    """The engine's own state, and its own accelerometer and gyro."""
    gravity = earth.gravity(np.array([datum]), datum)[0, 2]
    model = mujoco.MjModel.from_xml_string(_scene(chassis, terrain, gravity, random))
    data, settling = mujoco.MjData(model), round(_SETTLING / _STEP)
    t = _STEP * np.arange(-settling, round(duration / _STEP) + 2)
    state = np.concatenate([[0.0], data.qpos, data.qvel, data.act])
    _, log = rollout.rollout(model, data, state, _wheel_speeds(chassis, commands, t))
    log = log.reshape(len(t), -1)[settling:]
    position, orientation, rates, force, angles = np.split(log, [3, 7, 10, 13], axis=1)
    # The engine's velocities belong half a step before its positions.
    rates = (rates[:-1] + rates[1:]) / 2
    rolled = chassis.radius * (angles - angles[0]).reshape(len(angles), -1, 2).mean(axis=1)
    columns = position[:-1], np.roll(orientation[:-1], -1, axis=1), rates, force[:-1], rolled[:-1]
    return Track(t[settling:-1], *columns, chassis.imu_xyz, chassis.gauge)


def _wheel_speeds(chassis: Chassis, commands: Iterable[Command], t: Array) -> Array:
    """Rad/s for each motor, left before right."""
    twist, start = np.zeros((len(t), 2)), 0.0
    for seconds, speed, turn in commands:
        twist[t >= start] = speed, turn
        if (start := start + seconds) > t[-1]:
            break
    twist = uniform_filter1d(twist, round(_RAMP / _STEP), axis=0)
    sides = twist @ [[1.0, 1.0], [-chassis.gauge / 2, chassis.gauge / 2]] / chassis.radius
    return np.tile(sides, len(chassis.axles))


def _scene(chassis: Chassis, terrain: Terrain, gravity: float, random: np.random.Generator) -> str:
    mass, radius, gauge, axles, centre, imu_xyz, caster = chassis
    places = [(x, side * gauge / 2) for x in axles for side in (1, -1)]
    inertia = mass * radius**2 / len(places)  # the robot's, as one motor feels it
    gain, torque = inertia / _SERVO_TIME, 15.0 * inertia / radius  # enough to spin a tyre
    wheels = "".join(
        f'<body pos="{x} {y} 0"><joint name="w{i}" axis="0 1 0" armature="{0.3 * inertia}"/>'
        f'<geom size="{radius}" mass="{0.03 * mass}"/></body>'
        for i, (x, y) in enumerate(places)
    )
    motors = "".join(
        f'<intvelocity joint="w{i}" kv="{gain}" kp="{8 * gain}" actrange="-1e5 1e5"'
        f' forcerange="{-torque} {torque}"/>'
        for i in range(len(places))
    )
    encoders = "".join(f'<jointpos joint="w{i}"/>' for i in range(len(places)))
    smooth = 'condim="1" priority="1"'
    ball = f'<geom pos="{caster} 0 {-0.3 * radius}" size="{0.7 * radius}" mass="0" {smooth}/>'
    length = max(map(abs, (*axles, caster or 0.0))) + 1.2 * radius
    roll, pitch = mass * gauge**2 / 12, mass * length**2 / 3  # moments of inertia
    tilt, yaw = math.radians(terrain.slope), random.uniform(-math.pi, math.pi)
    return f"""
    <mujoco>
      <compiler angle="radian"/>
      <option timestep="{_STEP}" gravity="0 0 {gravity}" integrator="Euler" cone="elliptic"
              impratio="10"/>
      <default>
        <geom contype="1" conaffinity="0" friction="{terrain.friction}" solref="0.025 0.8"/>
        <default class="fixed"><geom contype="0" conaffinity="1"/></default>
      </default>
      <worldbody>
        <body euler="0 {tilt} 0" childclass="fixed">{"".join(_scenery(terrain, random))}</body>
        <body pos="0 0 {radius / math.cos(tilt)}" euler="0 {tilt} {yaw}">
          <freejoint/>
          <inertial pos="{centre} 0 {0.3 * radius}" mass="{mass}"
                    diaginertia="{roll} {pitch} {0.9 * (roll + pitch)}"/>
          <geom type="box" pos="0 0 {0.5 * radius}" size="{length} {gauge / 2} {0.4 * radius}"
                priority="1" friction="0.3"/>
          <site name="base"/><site name="imu" pos="{" ".join(map(str, imu_xyz))}"/>
          {wheels}{"" if caster is None else ball}
        </body>
      </worldbody>
      <actuator>{motors}</actuator>
      <sensor>
        <framepos objtype="site" objname="base"/><framequat objtype="site" objname="base"/>
        <gyro site="imu"/><accelerometer site="imu"/>{encoders}
      </sensor>
    </mujoco>"""


def _scenery(terrain: Terrain, random: np.random.Generator) -> Iterator[str]:
    """The ground, ridges that are mostly sunk into it, and walls. None touches the start."""
    yield '<geom type="plane" size="0 0 1"/>'
    for _ in range(terrain.ridges):
        normal = np.exp(1j * random.uniform(0.0, math.tau))
        middle = normal * random.uniform(1.0, _RIDGE_AREA)
        z = terrain.ridge_height * random.uniform(0.3, 1.0) - _RIDGE_RADIUS
        ends = (middle + side * _RIDGE_AREA * normal for side in (1j, -1j))
        line = " ".join(f"{end.real} {end.imag} {z}" for end in ends)
        yield f'<geom type="capsule" size="{_RIDGE_RADIUS}" fromto="{line}"/>'
    for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)) if terrain.pen else ():
        place = f"{x * terrain.pen / 2} {y * terrain.pen / 2} 0"
        yield f'<geom type="plane" size="0 0 1" pos="{place}" zaxis="{-x} {-y} 0"/>'
