"""The `kf_ros` command: argument parsing and printing."""
