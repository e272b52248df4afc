import pytest

START = 1.7e9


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
    assert unused["wheel"] == unused["gnss_velocity"]
    assert unused["wheel"]["sensors"] == "imu gnss gnss_velocity wheel"


def test_a_missing_sensor_is_a_fault_and_a_late_one_is_not(kf_ros, make_bag):
    assert set(faults(kf_ros("check", make_bag(gnss_rate=0.0), "--json"))) == {"no_topic"}
    assert kf_ros("check", make_bag(name="late.db3", outages=((0.0, 5.0),))).status == 0


def edited(topic, since, change):
    """`change` gives the messages that take the place of one on `topic`, from `since` on."""

    def edit(received, name, message):
        hit = name == topic and received >= START + since
        return [(received, name, new) for new in (change(message) if hit else [message])]

    return edit


@pytest.mark.parametrize(
    ("topic", "since", "change", "code"),
    [
        ("/gps/fix", 0, lambda m: [m._replace(status=-1)], "nothing_usable"),
        ("/wheel/odom", 0, lambda m: [m._replace(linear=(float("nan"),) * 3)], "nothing_usable"),
        ("/gps/fix", 12, lambda m: [m._replace(status=-1)], "stopped"),
        ("/gps/fix", 12, lambda m: [], "stopped"),
        ("/wheel/odom", 12, lambda m: [], "stopped"),
        ("/imu/data", 12, lambda m: [], "stopped"),
    ],
)
def test_a_sensor_that_is_or_becomes_useless_is_a_fault(
    kf_ros, make_bag, topic, since, change, code
):
    bag = make_bag(edited(topic, since, change), duration=20.0, wheel_rate=10.0)
    outcome = kf_ros("check", bag, "--json", "-p", "sensors:=imu gnss wheel")
    fault = faults(outcome)[code]
    assert (outcome.status, fault["text"].partition(":")[0]) == (1, topic)
    assert fault["first_s"] == pytest.approx(since, abs=1.5)


def test_the_verdict_counts_the_warnings(kf_ros, make_bag):
    def paused(received, topic, message):
        return [] if "gps" in topic and 5 < received - START < 10 else [(received, topic, message)]

    outcome = kf_ros("check", make_bag(paused, duration=14.0))
    assert outcome.out.splitlines()[-1] == "No fault and 1 warning in 14 s."


@pytest.mark.parametrize("step", [-5.0, -0.3, 0.3, 5.0])
@pytest.mark.parametrize(("sensor", "topic"), [("imu", "/imu/data"), ("gnss", "/gps/fix")])
def test_a_clock_that_steps_is_named_on_its_own_sensor(kf_ros, make_bag, sensor, topic, step):
    bag = make_bag(edited(topic, 12, lambda m: [m._replace(stamp=m.stamp + step)]), duration=22.0)
    (finding,) = [
        f for f in kf_ros("check", bag, "--json").json["findings"] if f["level"] != "note"
    ]
    assert (finding["code"], finding["sensor"], finding["level"]) == ("clock_step", sensor, "fault")
    assert f"{'back' if step < 0 else 'forward'} by {abs(step):.2f} s" in finding["text"]
    assert finding["first_s"] == pytest.approx(12, abs=0.3)
    assert finding["remedy"] == {f"{sensor}.use_receipt_time": True}
    assert kf_ros("check", bag, "-p", f"{sensor}.use_receipt_time:=true").status == 0


def test_a_step_of_the_recorders_clock_is_no_sensors_fault(kf_ros, make_bag):
    bag = make_bag(lambda t, topic, m: [(t + 5.0 * (t > START + 8), topic, m)], duration=16.0)
    found = kf_ros("check", bag, "--json").json["findings"]
    assert [f["sensor"] for f in found if f["code"] == "clock_step"] == [""]
    assert not any("use_sim_time" in f["remedy"] for f in found)


def test_a_topic_cannot_send_codes_to_the_terminal(kf_ros, make_bag):
    bag = make_bag(lambda t, topic, m: [(t, topic.replace("truth", "\x1b[2J"), m)])
    assert "/\\x1b[2J" in kf_ros("check", bag).out


def test_the_huskys_imu_is_on_its_side(kf_ros, recordings):
    outcome = kf_ros(
        "check", recordings / "husky_parking_ros1" / "test1.bag", "--json", "--span", 1
    )
    assert any("imu.mount_rpy" in fault["remedy"] for fault in faults(outcome).values())


def test_the_x8s_fixes_are_late(kf_ros, recordings):
    velocity = ["sensors:=imu gnss v", "v.type:=gnss_velocity"]  # spares a second pass
    options = [word for pair in velocity for word in ("-p", pair)]
    options += ["--span", 1]  # and this, the outages
    outcome = kf_ros("check", recordings / "x8_fixedwing" / "bag", "--json", *options)
    remedies = {k: v for f in outcome.json["findings"] for k, v in f["remedy"].items()}
    assert outcome.status == 1
    assert 0.18 < remedies["gnss.delay"] < 0.36
