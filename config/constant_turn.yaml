# A nonlinear model, written as a Python class. See docs/nonlinear-model.md.
/**:
  ros__parameters:
    model: nonlinear
    frequency: 50.0
    sensors: imu gnss
    nonlinear:
      class: kf_ros.models.linear.example:ConstantTurn  # or path/to/file.py:Class
      # For x, y, yaw, speed and wz. A little on the position allows for sideslip.
      Q: [0.01, 0.01, 0.0, 1.0, 0.1]
    imu:
      topic: imu/data
      fuse: yaw wz  # the orientation must be east-north-up
    gnss:
      topic: gps/fix
      fuse: x y
