"""kf_ros: a ROS 2 state estimator that fuses an IMU and a GNSS receiver."""
