# Written by kf_ros tune, which changed inertial.Q.gyro, inertial.Q.accel, gnss.R, gnss.force_R, gnss.delay.
/**:
  ros__parameters:
    platform: "wheeled"
    sensors: "imu gnss wheel"
    inertial.Q.accel: 0.0291
    gnss.mount_xyz: [0.0, 0.0, 0.0]
    inertial.Q.gyro: 0.00142
    gnss.R: [0.00122, 0.00122, 0.0009]
    gnss.force_R: true
    gnss.delay: 0.204
