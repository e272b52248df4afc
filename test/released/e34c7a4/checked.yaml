# Written by `kf_ros check` from bag (60 s).
# Run it with: ros2 launch kf_ros fusion.launch.py params_file:=THIS_FILE
# The bag has no /tf_static: a sensor that is not placed below sits at the base.
# Not taken for sensors, by name or content: /truth.
/**:
  ros__parameters:
    # Those that the bag has
    sensors: "imu gnss wheel magnetometer barometer"
    # It has wheel odometry. If it can slide sideways or fly: generic
    platform: "wheeled"
    # Imu at 25 Hz
    imu.topic: "/imu/data"
    # NavSatFix at 5 Hz
    gnss.topic: "/gps/fix"
    # /gps/fix: messages are stamped 0.18 s late; the filter allows for that, but only once it has
    #   seen enough motion
    gnss.delay: 0.18
    # Odometry at 5 Hz
    wheel.topic: "/wheel/odom"
    # MagneticField at 5 Hz
    magnetometer.topic: "/imu/mag"
    # FluidPressure at 2 Hz
    barometer.topic: "/baro"
