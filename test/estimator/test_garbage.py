"""The collector still frees cycles after the node has taken it over."""

import gc
import weakref

import pytest

from kf_ros.estimator import garbage


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture(autouse=True)
def taken_over():
    thresholds = gc.get_threshold()
    garbage.take_over()
    yield
    gc.unfreeze()
    gc.set_threshold(*thresholds)


def test_sweep_frees_a_young_cycle():
    alive = weakref.ref(Cycle())
    garbage.sweep()
    assert alive() is None


def test_whole_sweep_frees_a_cycle_that_outlived_one():
    cycle = Cycle()
    alive = weakref.ref(cycle)
    garbage.sweep()
    del cycle
    garbage.sweep(everything=True)
    assert alive() is None
