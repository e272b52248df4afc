import pytest


def faults(outcome):
    return {f["code"]: f for f in outcome.json["findings"] if f["level"] == "fault"}


def test_a_clean_bag_has_no_fault(kf_ros, drive):
    outcome = kf_ros("check", drive, "--json")
    assert (outcome.status, faults(outcome)) == (0, {})
    topics = {topic["topic"]: topic for topic in outcome.json["topics"]}
    fix = topics["/gps/fix"]
    assert (fix["rate_hz"], fix["gaps"], fix["longest_interval_s"]) == pytest.approx((5, 1, 8.2))
    assert "sensor" not in topics["/truth"]


def test_the_printed_remedy_mends_the_fault(kf_ros, make_bag, tmp_path):
    bag = make_bag(imu_rpy=(1.5708, 0.0, 0.0))
    outcome = kf_ros("check", bag)
    assert outcome.status == 1
    assert "on its side" in outcome.out
    block = outcome.out[outcome.out.index("/**:") :].partition("\n\n")[0]
    (tmp_path / "mend.yaml").write_text(block)
    assert kf_ros("check", bag, "--params-file", "mend.yaml").status == 0


def test_a_clock_offset_is_measured(kf_ros, make_bag):
    def behind(received, topic, message):
        return [(received, topic, message._replace(stamp=message.stamp - 100 * ("gps" in topic)))]

    found = faults(kf_ros("check", make_bag(behind), "--json"))
    assert found["clock_offset"]["remedy"] == {"gnss.time_offset": pytest.approx(100, abs=0.01)}


def test_sensors_that_are_not_configured_are_looked_at(kf_ros, make_bag):
    outcome = kf_ros("check", make_bag(wheel_rate=10.0, gnss_velocity_rate=5.0), "--json")
    unused = {f["sensor"]: f["remedy"] for f in outcome.json["findings"] if f["code"] == "unused"}
    assert (outcome.status, set(unused)) == (0, {"wheel", "gnss_velocity"})
    assert unused["wheel"]["sensors"] == "imu gnss wheel"


def test_a_missing_sensor_is_a_fault_and_a_late_one_is_not(kf_ros, make_bag):
    assert set(faults(kf_ros("check", make_bag(gnss_rate=0.0), "--json"))) == {"no_topic"}
    assert kf_ros("check", make_bag(name="late.mcap", outages=((0.0, 5.0),))).status == 0


def test_a_topic_cannot_send_codes_to_the_terminal(kf_ros, make_bag):
    bag = make_bag(lambda t, topic, m: [(t, topic.replace("truth", "\x1b[2J"), m)])
    assert "/\\x1b[2J" in kf_ros("check", bag).out


def test_the_huskys_imu_is_on_its_side(kf_ros, recordings):
    outcome = kf_ros("check", recordings / "husky_parking_ros1" / "test1.bag", "--json")
    assert any("imu.mount_rpy" in fault["remedy"] for fault in faults(outcome).values())


def test_the_x8s_fixes_are_late(kf_ros, recordings):
    velocity = ["sensors:=imu gnss v", "v.type:=gnss_velocity"]  # spares a second pass
    options = [word for pair in velocity for word in ("-p", pair)]
    outcome = kf_ros("check", recordings / "x8_fixedwing" / "bag", "--json", *options)
    remedies = {k: v for f in outcome.json["findings"] for k, v in f["remedy"].items()}
    assert outcome.status == 1
    assert 0.18 < remedies["gnss.delay"] < 0.36
