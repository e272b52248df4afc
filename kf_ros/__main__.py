"""`python -m kf_ros` is the `kf_ros` command."""

import sys

from kf_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
