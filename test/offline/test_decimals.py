"""The quick formatting of tables, against Python's own."""

import numpy as np
import pytest

from kf_ros.offline.outputs.decimals import formatted

ROW = "[%.6f,,%.9f %.4f,%.5g,%.3f]\n"
EDGES = [0.0, -0.0, -1e-12, 0.99999999996, -9.9999999999, 10.0, 9999.0, 1e4, 1752003240.499, 9e14]


def by_python(row, values):
    return "".join(row % tuple(numbers) for numbers in values.tolist())


def test_numbers_of_every_size_are_spelt_as_python_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 5)) * 10.0 ** rng.integers(-10, 10, (2000, 5))
    values = np.vstack([values, np.transpose([EDGES] * 5)])
    assert formatted(ROW, values) == by_python(ROW, values)


@pytest.mark.parametrize("odd", [np.nan, np.inf, -1e300])
def test_a_number_beyond_the_integers_is_kept(odd):
    values = np.array([[1.5, 1.0], [odd, 0.0]])
    assert formatted("%.4f,%d\n", values) == by_python("%.4f,%d\n", values)


def test_no_rows_give_no_text():
    assert formatted(ROW, np.empty((0, 5))) == ""
