"""Follow an odom frame that another node defines."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from kf_ros.estimator import Estimate
from kf_ros.models import geometry
from kf_ros.models.geometry import IDENTITY, ZERO, Quaternion, Vector

_HISTORY = 2.0  # s by which the other node's transforms may lag
_MAX_AHEAD = 0.5  # s by which they may be post-dated
_MAX_WAITING = 1000


class Rigid(NamedTuple):
    """The pose of one frame in another."""

    translation: Vector = ZERO
    rotation: Quaternion = IDENTITY

    def then(self, child: Rigid) -> Rigid:
        """The pose of a frame that is at `child` in this one."""
        return Rigid(
            geometry.add(self.translation, geometry.rotate(self.rotation, child.translation)),
            geometry.normalized(geometry.multiply(self.rotation, child.rotation)),
        )

    def inverse(self) -> Rigid:
        """The parent's pose in this frame."""
        back = geometry.unrotate(self.rotation, self.translation)
        return Rigid(geometry.scale(back, -1.0), geometry.inverse(self.rotation))

    def towards(self, other: Rigid, share: float) -> Rigid:
        """A pose between this one and `other`."""
        step = geometry.add(other.translation, self.translation, -1.0)
        turn = geometry.multiply(other.rotation, geometry.inverse(self.rotation))
        part = geometry.from_rotation_vector(geometry.to_rotation_vector(turn), share)
        return Rigid(
            geometry.add(self.translation, step, share), geometry.multiply(part, self.rotation)
        )


class ForeignOdom:
    """Their latest pose, carried from its own stamp to the present by our motion since."""

    def __init__(self) -> None:
        self.lag = 0.0  # s from their last stamp to the present
        self._stamp: float | None = None
        self._waiting: deque[tuple[float, Rigid]] = deque(maxlen=_MAX_WAITING)
        self._stamps: deque[float] = deque()
        self._ours: deque[Rigid] = deque()
        self._theirs_from_ours = Rigid()

    @property
    def is_in_step(self) -> bool:
        """Their last transform is recent enough to be matched with an estimate."""
        return -_MAX_AHEAD <= self.lag <= _HISTORY

    def add(self, stamp: float, odom_from_base: Rigid) -> None:
        """Take one of their transforms."""
        self._waiting.append((stamp, odom_from_base))

    def follow(self, local: Estimate) -> Estimate:
        """`local`, which is in our own odom frame, in theirs."""
        now, ours = local.stamp, Rigid(local.position, local.orientation)
        stamps = self._stamps
        while stamps and (stamps[-1] >= now or stamps[0] < now - _HISTORY):
            stamps.popleft()
            self._ours.popleft()
        stamps.append(now)
        self._ours.append(ours)
        theirs = None
        while self._waiting and (
            self._stamp is None or not now < self._waiting[0][0] <= now + _MAX_AHEAD
        ):
            self._stamp, theirs = self._waiting.popleft()
        if self._stamp is not None:
            self.lag = now - self._stamp
            if theirs:
                then = self._ours_at(self._stamp) if self.is_in_step else ours
                self._theirs_from_ours = theirs.then(then.inverse())
        position, orientation = self._theirs_from_ours.then(ours)
        return local._replace(position=position, orientation=orientation)

    def _ours_at(self, stamp: float) -> Rigid:
        after = bisect_left(self._stamps, stamp)
        if after in (0, len(self._stamps)):
            return self._ours[-1 if after else 0]
        start, end = self._stamps[after - 1], self._stamps[after]
        return self._ours[after - 1].towards(self._ours[after], (stamp - start) / (end - start))
