# A 2 kg mass on a spring of 8 N/m, with a damper of 0.8 N s/m.
/**:
  ros__parameters:
    model: linear
    frequency: 100.0
    sensors: pose imu
    linear:
      states: x vx
      A: "0 1; -4 -0.4"  # the second row is -k/m and -c/m
      G: "0; 0.5"        # an unknown force, over the mass
      Q: 0.04            # its spectral density, in N² s
    pose:                # a tracker that sees the mass
      topic: pose
      fuse: x            # with no H, it measures the state x
      R: 0.0001          # m²
    imu:                 # an accelerometer on the mass, level, with x along the motion
      topic: imu/data
      fuse: fx
      H: "-4 -0.4"       # it feels the spring and the damper
      force_R: true      # the covariance in a message leaves that force out
      R: 1.0             # (m/s²)²; mostly the unknown force
