# Written by kf_ros tune, which changed gnss.R, gnss.force_R.
/**:
  ros__parameters:
    model: "linear"
    frequency: 50.0
    sensors: "gnss"
    linear.states: "x y vx vy"
    linear.A: "0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0"
    linear.Q: [0.0, 0.0, 2.0, 2.0]
    gnss.topic: "gps/fix"
    gnss.fuse: "x y"
    gnss.R: [1.12, 1.12]
    gnss.force_R: true
