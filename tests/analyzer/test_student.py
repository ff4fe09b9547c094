import pytest
from scipy.stats import t

from memmac.analyzer.student import student_quantile


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 31, 32, 300])
@pytest.mark.parametrize("chance", [0.05, 1e-3, 1e-7])
def test_quantiles_equal_scipys(freedom, chance):
    assert student_quantile(freedom, chance) == pytest.approx(t.isf(chance / 2, freedom), rel=1e-6)
