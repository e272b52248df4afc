"""Whether a simulated track's exact IMU agrees with its poses."""

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import earth


def closure(track, datum, seconds=5.0):
    """The worst miss, in metres and degrees, of the IMU integrated from the truth for a while."""
    step, place = track.t[1], track.point(track.imu_xyz)
    count, true = round(seconds / step), Rotation.from_quat(track.orientation)
    gravity = earth.gravity(earth.geodetic(place, datum), datum)
    rates = (track.angular_velocity[1:] + track.angular_velocity[:-1]) / 2
    turns = Rotation.from_rotvec(rates * step).as_matrix()
    metres = degrees = 0.0
    for first in range(2, len(track.t) - count, count):
        R, position = true[first].as_matrix(), place[first].copy()
        velocity = (place[first] - place[first - 1]) / step  # half a step earlier
        for k in range(first, first + count):
            velocity += (R @ track.specific_force[k] + gravity[k]) * step
            position += velocity * step
            R = R @ turns[k]
        miss = Rotation.from_matrix(R) * true[first + count].inv()
        metres = max(metres, np.linalg.norm(position - place[first + count]))
        degrees = max(degrees, np.degrees(miss.magnitude()))
    return metres, degrees
