"""The list of separators."""

from pyomo_mom.relaxation.separators.envelopes import McCormickCuts
from pyomo_mom.relaxation.separators.integrality import IntegralityCuts
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.relaxation.separators.rlt_products import RltProducts
from pyomo_mom.relaxation.separators.tangents import Tangents

SEPARATORS: list[Separator] = [RltProducts(), McCormickCuts(), IntegralityCuts(), Tangents()]
"""The search and the prover add their cuts to a relaxation in this order."""
