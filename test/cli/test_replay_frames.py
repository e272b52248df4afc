"""`map_yaw`, `world_frame` and the Earth's frames in replay's files."""

import numpy as np
import pytest

from kf_ros.offline.bags import Bag
from kf_ros.sensors import messages, wire


def replayed(kf_ros, bag, name, *parameters):
    given = [word for parameter in parameters for word in ("-p", parameter)]
    return kf_ros("replay", bag, "-o", f"{name}.csv", "-o", f"{name}.db3", "--json", *given).json


def edges(path, topic):
    with Bag(path) as bag:
        every = (wire.decode_transforms(data) for _, _, data in bag.messages([topic]))
        return {(t.frame, t.child_frame) for transforms in every for t in transforms}


def test_turned_map_turns_x_y_and_yaw_and_leaves_the_place_on_earth(kf_ros, make_bag, tmp_path):
    bag, earth = make_bag(duration=25.0), "publish_earth_tf:=true"
    replayed(kf_ros, bag, "east")
    assert replayed(kf_ros, bag, "turned", "map_yaw:=2", earth)["map_yaw"] == 2.0
    east, turned = (
        np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True)[-1]
        for name in ("east", "turned")
    )
    assert east["heading_ready"] and turned["heading_ready"]
    place = complex(turned["x"], turned["y"]) * np.exp(2j)
    assert place == pytest.approx(complex(east["x"], east["y"]), abs=0.3)
    assert np.exp(1j * (turned["yaw"] + 2)) == pytest.approx(np.exp(1j * east["yaw"]), abs=0.05)
    assert (turned["lat"], turned["lon"]) == pytest.approx((east["lat"], east["lon"]), abs=4e-6)
    assert edges(tmp_path / "turned.db3", "/tf_static") == {("earth", "map")}


def test_lone_odom_filter_writes_only_its_own_edge(kf_ros, make_bag, tmp_path):
    replayed(kf_ros, make_bag(), "lone", "world_frame:=odom")
    assert edges(tmp_path / "lone.db3", "/tf") == {("odom", "base_link")}
    with Bag(tmp_path / "lone.db3") as bag:
        _, _, data = next(iter(bag.messages(["/odometry/filtered"])))
    assert wire.decode(messages.ODOMETRY, data).frame == "odom"
