"""The file formats that truth comes in. Each reader gives `Columns`, in the file's own order.

A column is one of:

    t                seconds, UTC where the file tells
    lat, lon, alt    degrees, and metres above the ellipsoid
    x, y, z          metres east, north and up
    elevation        metres above something that the file does not state, or above sea level
    yaw              radians, anticlockwise from east
    qx, qy, qz, qw
"""

from kf_ros.settings.values import Array

Columns = dict[str, Array]
QUATERNION = ("qx", "qy", "qz", "qw")
