"""When one fault explains the data, and when none does."""

from kf_ros.estimator.integrity.troubles import Troubles


def after(*events):
    troubles = Troubles()
    for now, blamed, excluded in events:
        troubles.note(now, False, set(blamed.split()), set(excluded.split()))
    return troubles


def test_one_sensor_that_keeps_failing_is_the_culprit():
    troubles = after((0, "wheel", "wheel"), (5, "wheel", "wheel"))
    assert not troubles.persist(6) and not troubles.scapegoats


def test_exclusion_that_brings_no_peace_found_no_culprit():
    troubles = after((0, "compass", "compass"), (5, "", "compass"))
    assert troubles.scapegoats == {"compass"}
    assert troubles.persist(6) and not troubles.persist(6, vertical=True)
    assert not troubles.persist(30)


def test_two_sensors_at_once_are_likelier_a_third_ones_victims():
    assert after((0, "wheel compass", "wheel compass")).scapegoats == {"wheel", "compass"}


def test_troubles_far_apart_are_separate():
    assert not after((0, "", ""), (60, "wheel", "wheel")).persist(61)
