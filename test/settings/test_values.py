"""Matrices, names and numbers as users type them."""

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.settings import values


@pytest.mark.parametrize(
    "typed",
    [
        "1 0; 0 0.5",
        "1, 0; 0, 0.5;",
        "1,0;0,.5",
        "[[1, 0], [0, 5e-1]]",
        "[1 0; 0 0.5]",
        "1\t0\n0\t0.5\n",
        "1 0.5",
        [1.0, 0.5],
        [1.0, 0.0, 0.0, 0.5],
        [[1, 0], [0, 0.5]],
        ["1 0", "0 0.5"],
        np.diag([1, 0.5]),
    ],
    ids=repr,
)
def test_every_form_of_a_matrix_means_the_same(typed):
    assert values.shaped("A", values.matrix("A", typed), 2, 2).tolist() == [[1, 0], [0, 0.5]]


def test_a_scalar_is_the_diagonal_and_empty_is_unset():
    assert np.array_equal(values.shaped("A", values.matrix("A", 3), 2, 2), 3 * np.eye(2))
    assert values.matrix("A", "") is values.matrix("A", []) is None


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("1 0; 0", "rows of equal length"),
        ("1,5 0; 0 1", "a decimal point"),
        ("2,25", "a decimal point"),
        ("1 -k/m", "a number"),
        ("__import__('os')", "a number"),
        ("1 nan", "a finite number"),
        ([1.0, float("inf")], "a finite number"),
        (1e31, "at most 1e"),
        ([True, False], "a number"),
        (None, "a number"),
        ("0 " * 5000, "at most 64x64"),
        ("0 " * 10**6, "at most 64x64"),
        ("1 2 3", "a 2x2 matrix, a diagonal of 2 or a scalar, got 3"),
        ("1 2 3; 4 5 6", "got 2x3"),
    ],
    ids=lambda typed: repr(typed)[:20],
)
def test_a_bad_matrix_is_refused_by_name(typed, words):
    with pytest.raises(InputError, match=f"^A: .*{words}"):
        values.shaped("A", values.matrix("A", typed), 2, 2)


@pytest.mark.parametrize(
    ("typed", "definite", "words"),
    [
        ("1 0.5; 0.4 1", False, "symmetric"),
        ("1 -1e-20", False, "semidefinite"),
        ("1e12 2; 2 1e-12", False, "semidefinite"),
        ("0 1e-6; 1e-6 1", False, "semidefinite"),
        ("1 0", True, "positive definite"),
        ("1 1; 1 1", True, "positive definite"),
    ],
)
def test_what_is_no_covariance_is_refused(typed, definite, words):
    with pytest.raises(InputError, match=words):
        values.covariance("Q", values.matrix("Q", typed), 2, definite=definite)


@pytest.mark.parametrize("typed", ["0 0", "1 1; 1 1", "1e12 1e-12"])
def test_singular_and_badly_scaled_process_noise_is_fine(typed):
    given = values.matrix("Q", typed)
    result = values.covariance("Q", given, 2, definite=False)
    assert np.array_equal(result, values.shaped("Q", given, 2, 2))


@pytest.mark.parametrize("typed", ["x y", " x,  y ", "[x, y]", ["x", "y"]])
def test_names_come_from_a_string_or_a_list(typed):
    assert values.names("states", typed) == ("x", "y")


@pytest.mark.parametrize(
    ("typed", "words"),
    [(["x", True], "bare y"), (True, "bare y"), ("x x", "once"), ("x 1", "letters")],
)
def test_bad_names_are_refused(typed, words):
    with pytest.raises(InputError, match=words):
        values.names("states", typed)
