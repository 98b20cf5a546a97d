"""Which of a safe bound and HiGHS's is reported."""

from types import SimpleNamespace

import pytest

from pyomo_mom.search.bounds import Bounds


@pytest.mark.parametrize(
    ("highs", "gap", "expected"),
    [(1 + 2**-45, 0.5, 1.0), (1.25, 0.5, 1.25), (1 + 2**-45, 1 - 2**-46, 1 + 2**-45)],
)
def test_highs_must_gain_more_than_rounding_or_close_the_gap(highs, gap, expected):
    bounds = Bounds(None, SimpleNamespace(value=2.0, gap=gap))
    bounds.safe = 1.0
    bounds.trust(highs)
    assert bounds.trusted == expected
