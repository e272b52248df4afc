# The inertial model: an IMU and a GNSS receiver. Every value here is the default, and most robots
# need only their topic names. `ros2 param describe /fusion NAME` explains any parameter.
# A robot without a receiver starts from indoor.yaml instead.
/**:  # applies under any node name and namespace
  ros__parameters:
    frequency: 50.0      # Hz, of the output
    platform: generic    # wheeled: it neither slides sideways nor lifts off, so it drifts less
    two_d_mode: false    # true: publish height, roll and pitch as zero

    # The map's origin: latitude, longitude, altitude. Unset, it is the first sound fix, so the map
    # moves from one run to the next.
    # datum: [47.4, 8.5, 450.0]

    # For a map that SLAM made: the angle from east to its x axis. `kf_ros check` finds it.
    # map_yaw: 0.0

    # Where the robot always starts: x, y, z, roll, pitch, yaw. That gives the heading at once.
    # initial_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 1.57]

    # Keep the map, the calibration and the heading over a restart.
    # state_file: ~/fusion_state.json

    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    publish_map_tf: true   # map -> odom
    publish_odom_tf: true  # odom -> base_link, unless another node does
    publish_earth_tf: false  # earth -> map
    publish_utm_tf: false    # map -> utm

    # Each name has a section below. A name that is not a type (imu, gnss, gnss_velocity, wheel,
    # pose, magnetometer, barometer) needs `type:` there.
    sensors: imu gnss

    imu:
      topic: imu/data
      # Where /tf_static does not say how it is mounted:
      # mount_rpy: [3.1416, 0.0, 0.0]  # rad; this one is upside down
      # mount_xyz: [0.1, 0.0, 0.2]     # m

    gnss:
      topic: gps/fix
      # mount_xyz: [-0.3, 0.0, 1.0]    # m, the antenna
      # R: [4.0, 4.0, 16.0]            # m^2, used when a fix has no covariance
      # force_R: true                  # and even when it has one

    # Add these to `sensors` to use them.
    # wheel:
    #   topic: wheel/odom              # Odometry, TwistWithCovarianceStamped or TwistStamped
    # gnss_velocity:
    #   topic: gps/vel
    # magnetometer:
    #   topic: imu/mag
    # barometer:
    #   topic: baro

    # Process noise is inertial.Q.accel, .gyro, .accel_bias and .gyro_bias. `kf_ros tune` fits it
    # to a bag. A datasheet's values are far too small, since they leave out vibration.
