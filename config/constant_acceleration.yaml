# Position, velocity and acceleration on a plane, from an IMU and GNSS. See docs/linear-model.md.
# The IMU must give an east-north-up orientation, which turns its acceleration into the map frame.
/**:
  ros__parameters:
    model: linear
    frequency: 50.0
    steady_state: false  # true works too, if each sensor's covariance is constant (force_R)
    sensors: imu gnss
    linear:
      states: x y vx vy ax ay  # one string, because ROS reads a bare y in a list as a boolean
      A: "0 0 1 0 0 0;
          0 0 0 1 0 0;
          0 0 0 0 1 0;
          0 0 0 0 0 1;
          0 0 0 0 0 0;
          0 0 0 0 0 0"
      # White jerk (m²/s⁵) lets the acceleration change. The noise on the velocity (m²/s³) covers
      # the IMU's bias and tilt error, for which this model has no states.
      Q: [0.0, 0.0, 0.02, 0.02, 4.0, 4.0]
    imu:
      topic: imu/data
      fuse: ax ay  # east and north, without gravity
      R: 0.1       # (m/s²)²; serves when a message states no covariance
    gnss:
      topic: gps/fix
      fuse: x y
      R: 2.25  # m²
