"""The World Magnetic Model, against an independent library."""

import math
from datetime import datetime, timezone

import numpy as np
import pytest

from kf_ros.models.geomagnetism import earth_field, has_expired, is_a_date


def new_year(year):
    return datetime(year, 1, 1, tzinfo=timezone.utc).timestamp()


def places(count):
    return np.random.default_rng(0).uniform((-89, -180, -100), (89, 180, 9000), (count, 3)).tolist()


def by_the_library(file, latitude, longitude, altitude, year):
    library = pytest.importorskip("pygeomag").GeoMag(coefficients_file=f"wmm/{file}.COF")
    result = library.calculate(latitude, longitude, altitude / 1000, year)
    return 1e-9 * np.array([result.y, result.x, -result.z])


@pytest.mark.parametrize("year", [2025, 2029])
def test_field_is_the_librarys_to_a_nanotesla(year):
    for place in places(40):
        expected = by_the_library("WMM_2025", *place, year)
        assert earth_field(*place, new_year(year)) == pytest.approx(expected, abs=1e-9)


def test_field_of_an_old_recording_is_within_a_microtesla_of_the_model_of_its_day():
    for place in places(40):
        expected = by_the_library("WMM_2010", *place, 2012)
        assert earth_field(*place, new_year(2012)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("stamp", [0.0, 12.5, new_year(2100)])
def test_time_that_is_no_date_gives_the_field_of_the_models_own_years(stamp):
    assert not is_a_date(stamp)
    today = earth_field(48.0, 11.0, 0.0, new_year(2027))
    assert earth_field(48.0, 11.0, 0.0, stamp) == pytest.approx(today, abs=1e-7)


@pytest.mark.parametrize("latitude", [-90.0, 90.0])
def test_poles_have_a_field(latitude):
    assert 5e-5 < math.hypot(*earth_field(latitude, 30.0, 0.0, new_year(2026))) < 6e-5


def test_model_expires_with_2029():
    assert not has_expired(new_year(2030) - 86_400) and has_expired(new_year(2030) + 86_400)
