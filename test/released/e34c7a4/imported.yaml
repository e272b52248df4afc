# Written by kf_ros import from robot_localization's parameters.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    map_frame: "map"
    odom_frame: "odom"
    base_link_frame: "base_footprint"
    publish_map_tf: true
    publish_odom_tf: false
    datum: [47.4, 8.5, 0.0]
    sensors: "imu gnss wheel pose"
    imu.topic: "imu/data"
    imu.fuse: "yaw"
    imu.yaw_offset: 1.56
    gnss.topic: "gps/fix"
    wheel.topic: "wheel/odom"
    wheel.fuse: "vx vy wz"
    pose.topic: "lidar/odom"
    pose.fuse: "x y yaw"
    pose.differential: true

# Converted ekf_filter_node, navsat_transform. Sensors: imu gnss wheel pose
# To check:
# - the fixes are taken to be on gps/fix: only a launch file shows which topic navsat_transform reads
# - the yaw of imu/data is fused: it must be a compass's, 0 facing east
# - the datum's third number is now its altitude: 0, as it was taken to be
# - if the robot rolls and cannot move sideways, add `platform: wheeled`
# No counterpart:
# - odom1: the fixes are fused directly, with their height
