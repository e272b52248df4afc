"""/clock that is absent, paused, looping or ignored."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from kf_ros.offline.simulation import Scenario
from support.rig import DATUM, FILTERED, IMU, START, between, column, rows_of, running

ROWS = rows_of(Scenario(duration=12.0))


def publish_without_clock(rig, rows):
    for topic, _, data in rows:
        rig.player.publishers[topic].publish(data)


def test_nothing_is_published_before_the_clock_or_while_it_is_paused():
    with running(start=None) as rig:
        assert "use_sim_time: false" in rig.finding("no_clock")
        publish_without_clock(rig, between(ROWS, -1.0, 1.0))
        rig.next_diagnostics()
        assert not rig.messages(FILTERED)

        rig.start(START + 1.0)
        rig.run(between(ROWS, 1.0, 4.0))
        count = len(rig.messages(FILTERED))
        publish_without_clock(rig, between(ROWS, 4.0, 4.2))
        rig.next_diagnostics()
        assert len(rig.messages(FILTERED)) == count

        rig.run(between(ROWS, 4.2, 6.0))
        assert rig.values("imu")["accepted"] == "601"
        assert rig.values()["restarts"] == "0"


@pytest.mark.parametrize("first", ["clock", "messages"])
def test_a_loop_gives_the_same_run_again(first):
    with running({"datum": DATUM}) as rig:
        rig.run(between(ROWS, -1.0, 10.0))
        once = rig.messages(FILTERED)
        if first == "clock":  # and the old run's last messages after it
            rig.player.publish_clock(round(START) * 10**9)
            publish_without_clock(rig, between(ROWS, 10.0, 10.2))
        rig.run(between(ROWS, -1.0, 10.0))
        again = rig.messages(FILTERED)[len(once) :]
        assert rig.values()["restarts"] == "1"
        assert "the clock jumped by -10.0 s" in rig.process.output()
        assert rig.values("imu")["accepted"] == "2002"
        late = rig.values("imu").get("rejected.before_clock_jump")
        assert late == ("20" if first == "clock" else None)
    assert np.diff(column(again, "stamp")).min() > 0
    assert np.allclose(again[-1].position, once[-1].position, atol=0.02)


def test_bag_without_use_sim_time_is_said_and_still_fused():
    class SaidError(Exception):
        pass

    def stop_once_said(_):
        rig.wait_until(lambda: True, "")
        if "finding.sim_time" in rig.values() and rig.heard[FILTERED]:
            raise SaidError

    with running({"use_sim_time": False}) as rig:
        assert rig.player.wait_for_subscribers(60.0)
        with pytest.raises(SaidError):
            rig.player.play(rows_of(Scenario(duration=60.0)), 1.0, stop_once_said)
        assert "use_sim_time: true" in rig.finding("sim_time")
        assert rig.values("imu")["topic"] == IMU[1:]
