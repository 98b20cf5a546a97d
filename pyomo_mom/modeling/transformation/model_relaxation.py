"""A model's relaxation of a given order, and its moments in the model's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.result import Result
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.problem import SdpSolution


@dataclass(frozen=True, eq=False)
class ModelRelaxation:
    """A parsed model with its presolve, its plan and its assembled SDP.

    For a transformed model, `readout` adds to a result what the SDP's solution says of the model.
    """

    reading: ParsedModel
    reduction: Reduction
    plan: Plan
    moment_sdp: MomentSdp
    readout: Callable[[Result, SdpSolution | None], Result] | None = None

    @property
    def cliques(self) -> list[list[Any]]:
        members, variables = self.plan.cliques.members, self.reading.variables
        cliques = ([variables[i] for i in members[k].tolist()] for k in range(len(members)))
        return [[variable for variable in clique if variable is not None] for clique in cliques]

    def linear_form(self, expression: Any) -> tuple[float, Ints, Floats]:
        """Express a polynomial's moment in the SDP's variables: a constant, indices and weights."""
        reduced = self.reading.polynomial(expression).substitute(self.reduction.images)
        terms = self.moment_sdp.grid.reduce(reduced.substitute(self.plan.scaled.frame.images))
        constant, terms = float(terms.constant_terms[0]), terms.keep(terms.term_degrees > 0)
        places = mono.find(self.moment_sdp.monomials, terms.monomials)
        if (places < 0).any():
            (missing,) = self.names(terms.monomials[places < 0][-1:])
            raise ModelError(
                f"The relaxation has no moment of {missing}, which {expression} needs. Transform "
                "with a higher `order`, or with those variables in one of the `cliques`."
            )
        return constant, places, terms.coefficients

    def names(self, monomials: mono.Monomials) -> list[str]:
        """Name monomials in the SDP's shifted and scaled variables, as in x^2*((y-1)/4)."""
        names = self._scaled_names

        def power(variable: int, exponent: int) -> str:
            return names[variable] + f"^{exponent}" * (exponent > 1)

        return [
            "*".join(power(v, len(list(run))) for v, run in groupby(row) if v != mono.PAD) or "1"
            for row in monomials.tolist()
        ]

    def text(self, polynomial: Polynomials) -> str:
        """Format one polynomial in the scaled variables."""
        terms = zip(polynomial.coefficients.tolist(), self.names(polynomial.monomials), strict=True)
        parts = (f"{c:.6g}" + f"*{name}" * (name != "1") for c, name in terms)
        return " + ".join(parts).replace("+ -", "- ").replace(" 1*", " ")

    @cached_property
    def shifts(self) -> Floats:
        """Return the centre of the scaling: the SDP's monomials are in (x - shifts) / radius."""
        return self.reduction.origin + self.plan.scaled.frame.centre

    @cached_property
    def _scaled_names(self) -> list[str]:
        names, radii = [], self.plan.scaled.frame.radius.tolist()
        for k, variable in enumerate(self.reading.variables):
            name = f"lifted{k}" if variable is None else str(variable)
            name = f"({name}{-self.shifts[k]:+.10g})" if self.shifts[k] else name
            names.append(name if radii[k] == 1 else f"({name}/{radii[k]:.6g})")
        return names


def with_some_box(reduction: Reduction) -> Reduction:
    """Replace empty domains by a box, so that an infeasible problem can still be scaled."""
    domains = reduction.problem.domains
    if domains.within(domains.lower, domains.upper) is not None:
        return reduction
    box = domains.box(*np.sort([domains.lower, domains.upper], axis=0))
    return replace(reduction, problem=replace(reduction.problem, domains=box))
