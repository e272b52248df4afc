"""The error-state EKF that the IMU drives.

The *body* frame is the IMU's, turned by its stated mounting. The *base* frame differs from it by
the pitch and yaw that the filter estimates. Attitude errors are small turns about the map's axes.
"""
