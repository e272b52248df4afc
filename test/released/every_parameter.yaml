# Every parameter of the inertial model in release 88f7a8e, in each form that it took.
/**:
  ros__parameters:
    model: inertial
    platform: wheeled
    frequency: 20
    steady_state: false
    two_d_mode: true
    datum: [47.4, 8.5, 450.0]
    map_frame: site
    odom_frame: /wheel_odom
    base_link_frame: base_link
    publish_map_tf: false
    publish_odom_tf: false
    history: 3.0
    use_sim_time: true
    inertial:
      Q: {accel: 0.02, gyro: 1e-3, accel_bias: 0.002, gyro_bias: 0.0002, vibration: 0.3}
      measure_noise: false
      sideslip: 0.2
      standstill: false
    sensors: imu spare gnss gnss_velocity wheel compass
    imu:
      topic: /imu/data
      fuse: roll pitch yaw
      R: "0.01 0 0; 0 0.01 0; 0 0 0.04"
      force_R: true
      gate: 0.999
      mount_xyz: "0.1 0 0.2"
      mount_rpy: [0.0, 0.0, 0.01]
      time_offset: 0.001
      accel_scale: 1.001
      gyro_scale: 0.999
      use_flagged_data: true
      yaw_offset: 0.02
    spare:
      type: imu
      topic: spare/data
      enabled: false
      use_receipt_time: true
      gravity_removed: true
      orientation_frame: ned
    gnss.R: [1.0, 1.0, 4.0]
    gnss.accept_unknown_status: true
    gnss.delay: 0.05
    gnss.delay_sigma: 0.0
    gnss.correlation_time: 30.0
    gnss_velocity: {fuse: [vx, vy], R: 0.04, delay: 0.05, delay_sigma: 0.1}
    wheel: {fuse: vx wz, R: "[[0.01, 0], [0, 0.04]]"}
    compass: {type: pose, topic: pose, fuse: yaw, yaw_offset: -0.01}
