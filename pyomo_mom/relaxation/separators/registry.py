"""The list of separators."""

from pyomo_mom.relaxation.separators.envelopes import McCormickCuts
from pyomo_mom.relaxation.separators.hypermetric import Hypermetric
from pyomo_mom.relaxation.separators.integrality import IntegralityCuts
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.relaxation.separators.rlt_products import RltProducts
from pyomo_mom.relaxation.separators.tangents import Tangents

SEPARATORS: list[Separator] = [
    RltProducts(),
    McCormickCuts(),
    IntegralityCuts(),
    Tangents(),
    *(Hypermetric(size) for size in (3, 5, 7)),
]
"""Cuts are listed and separated in this order."""
