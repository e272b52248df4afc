# An indoor robot with wheels and an IMU, under AMCL or slam_toolbox. This node takes the place of
# one ekf_node in the odom frame: it publishes odom -> base_link, and leaves map -> odom to them.
/**:
  ros__parameters:
    world_frame: odom  # odometry/filtered is in odom, and starts at zero
    platform: wheeled  # generic for mecanum or omni wheels, with `fuse: vx vy vz wz` below
    two_d_mode: true   # height, roll and pitch are published as zero
    base_link_frame: base_link

    # Start somewhere else: x, y, z, roll, pitch, yaw.
    # initial_pose: [1.5, -2.0, 0.0, 0.0, 0.0, 1.57]

    # Keep the calibration over a restart.
    # state_file: ~/fusion_state.json

    sensors: imu wheel  # without an IMU: `sensors: wheel`
    imu:
      topic: imu/data
    wheel:
      topic: odom  # switch off the driver's own odom -> base_link, so that TF gets the fused pose
      fuse: vx wz
