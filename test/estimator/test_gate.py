"""The gate's threshold. Its behaviour is tested with the faults it is there for."""

import pytest
from scipy.stats import chi2

from kf_ros.estimator.integrity.gate import threshold


@pytest.mark.parametrize("probability", [0.9, 0.9999])
@pytest.mark.parametrize("components", range(1, 9))
def test_threshold_is_the_chi_squared_quantile(probability, components):
    assert threshold(probability, components) == pytest.approx(chi2.ppf(probability, components))
