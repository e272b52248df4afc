"""The temporary file that smoothing keeps its steps in."""

import resource

import numpy as np
import pytest

from kf_ros.errors import NoRoomError
from kf_ros.models.spool import Spool


def test_values_come_back_in_any_order_and_between_writes():
    spool, values = Spool(), [None, b"x" * 100_000, (1.5, "text"), np.eye(3).tolist()]
    places = []
    for value in values:
        places.append(spool.put(value))
        assert spool.get(places[0]) is None
    assert [spool.get(place) for place in reversed(places)] == values[::-1]


def test_lack_of_room_is_named_and_keeps_what_was_stored():
    spool, limits = Spool(), resource.getrlimit(resource.RLIMIT_FSIZE)
    place = spool.put("kept")
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(NoRoomError, match="TMPDIR"):
            spool.put(bytes(2000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert spool.get(place) == "kept"
