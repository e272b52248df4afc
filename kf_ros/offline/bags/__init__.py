"""Bags of ROS 1 and ROS 2 in, and ROS 2 bags out.

The containers are read here because rosbags' readers refuse a file that was cut off, and one reader
serves whole and cut files alike. rosbags, which rosdep cannot install, is needed only to write MCAP
and to convert ROS 1 messages that no sensor reads.
"""

from kf_ros.offline.bags.reader import Bag, Topic
from kf_ros.offline.bags.writer import BagWriter

__all__ = ["Bag", "BagWriter", "Topic"]
