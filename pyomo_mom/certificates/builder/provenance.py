"""Translation of a layout's provenance into the facts that a certificate cites.

The verifier checks every fact and the whole identity, so an error here can only weaken a proof.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.exact import rational
from pyomo_mom.certificates.verifier.document import Fact
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import MOST_GAPS, Factor


@dataclass(frozen=True, eq=False)
class Correspondence:
    """How a floating-point problem stands for a part of an exact region.

    Its row k is the region's `rows[k]`. It has only the `variables`, each less its `origin`.
    """

    rows: list[int]
    variables: list[int]
    origin: Floats

    def row(self, scaled: ScaledProblem, k: int) -> tuple[int, float]:
        """Find the region's row behind `scaled.rows[k]`, and the factor that scaled it."""
        return self.rows[scaled.sources[k]], float(scaled.row_factors[k])

    def fact(self, region: Region, scaled: ScaledProblem, symbol: int) -> tuple[Fact, float] | None:
        """Write a factor as a fact times a positive number, or None if the region lacks it."""
        kind, index = Factor.decode(symbol)
        if kind is Factor.INEQUALITY:
            k, ratio = self.row(scaled, index)
            side = region.rows[k].lower if ratio > 0 else region.rows[k].upper
            return None if side is None else (("lower" if ratio > 0 else "upper", k), abs(ratio))
        i, j = divmod(index, 2 if kind is Factor.BOUND else MOST_GAPS)
        domains, radius = scaled.domains, float(scaled.frame.radius[i])
        if kind is Factor.GAP:
            middle = rational(
                domains.values(np.array([i])).items[j : j + 2].mean() + self.origin[i]
            )
            gaps = pairwise(region.values(i, MOST_GAPS + 1) or [])
            return next(((("gap", i, a, b), radius**-2) for a, b in gaps if a < middle < b), None)
        if (proved := region.ranges[i][j]) is None or not radius:
            return None
        own = rational((domains.upper if j else domains.lower)[i] + self.origin[i])
        fact = ("below", i, max(proved, own)) if j else ("above", i, min(proved, own))
        return fact, 1 / (radius * max(abs((scaled.upper if j else scaled.lower)[i]), 1.0))
