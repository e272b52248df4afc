"""Follow an odom frame that other nodes define."""

from __future__ import annotations

from kf_ros.estimator import Estimate
from kf_ros.ros.tf_tree import Path, Rigid, Trail


class ForeignOdom:
    """Their latest pose, carried from its own stamp to the present by our motion since."""

    def __init__(self, odom_to_base: Path) -> None:
        self.path = odom_to_base
        self._ours = Trail()
        self._matched: float | None = None  # the stamp of theirs that was last used
        self._theirs_from_ours = Rigid()

    def follow(self, local: Estimate) -> Estimate:
        """`local`, which is in our own odom frame, in theirs."""
        path, now, ours = self.path, local.stamp, Rigid(local.position, local.orientation)
        self._ours.add(now, ours)
        stamp = theirs = path.common_time(now)
        if path.moving and not path.moving[0].is_in_step(now):
            # Their odometry has stopped, or has another clock: each new pose counts as the present.
            stamp, theirs = now, path.moving[0].stamps[-1]
        if theirs != self._matched:
            self._matched = theirs
            self._theirs_from_ours = path.at(stamp, now).then(self._ours.at(stamp).inverse())
        position, orientation = self._theirs_from_ours.then(ours)
        return local._replace(position=position, orientation=orientation)
