# Written by kf_ros tune, which changed inertial.Q.accel, inertial.Q.gyro.
/**:
  ros__parameters:
    sensors: "imu gnss wheel magnetometer barometer"
    platform: "wheeled"
    imu.topic: "/imu/data"
    gnss.topic: "/gps/fix"
    gnss.delay: 0.18
    wheel.topic: "/wheel/odom"
    magnetometer.topic: "/imu/mag"
    barometer.topic: "/baro"
    inertial.Q.accel: 0.0296
    inertial.Q.gyro: 0.00146
