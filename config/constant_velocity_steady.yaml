# constant_velocity.yaml with constant gains. See docs/linear-model.md.
/**:
  ros__parameters:
    model: linear
    frequency: 50.0
    steady_state: true  # the full filter still runs at start-up and after a missed fix
    sensors: gnss
    linear:
      states: x y vx vy  # one string, because ROS reads a bare y in a list as a boolean
      A: "0 0 1 0;
          0 0 0 1;
          0 0 0 0;
          0 0 0 0"
      # White acceleration, in m²/s³: the velocity wanders by 1.4 m/s in a second, as a car's does.
      Q: [0.0, 0.0, 2.0, 2.0]
    gnss:
      topic: gps/fix
      fuse: x y  # with no H, each measures the state of its name
      R: 2.25    # m²
      force_R: true  # a constant gain needs a constant R, and receivers vary theirs
