# A ground robot under Nav2: this one node replaces two robot_localization filters and
# navsat_transform. docs/nav2.md has the few values to set on Nav2's side.
/**:
  ros__parameters:
    platform: wheeled
    two_d_mode: true  # costmaps are flat, so height, roll and pitch are published as zero

    # Fix the map's origin near the site, so that waypoints and maps stay valid between runs.
    # datum: [47.4, 8.5, 450.0]

    # Keep the map, the calibration and the heading over a restart.
    # state_file: ~/fusion_state.json

    # Where a wheel driver publishes odom -> base_link, this node notices and leaves it that edge.
    publish_map_tf: true
    publish_odom_tf: true

    sensors: imu gnss wheel
    imu:
      topic: imu/data
    gnss:
      topic: gps/fix
    wheel:
      topic: odom  # the driver's own odometry; only its twist is used
