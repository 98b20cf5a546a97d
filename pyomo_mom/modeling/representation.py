"""`representing_measure`: whether some measure has the given moments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint, quicksum
from pyomo.core.expr.numvalue import NumericValue

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.display import answer_text, point_text
from pyomo_mom.modeling.options import configure

if TYPE_CHECKING:
    from pyomo_mom.applications.truncated_moments import AtomicMeasure, SeparatingPolynomial
    from pyomo_mom.base.clock import Clock
    from pyomo_mom.base.settings import Settings
    from pyomo_mom.modeling.reading.parsed import ParsedModel


@dataclass(frozen=True, eq=False, repr=False)
class Representation:
    """The answer to a truncated moment problem.

    Attributes:
        exists: True with `atoms`, False with `polynomial`, and None if it is not known.
        atoms: The pairs of a weight and a point of one measure that has the moments.
        polynomial: A combination of the moments' polynomials and 1. It is nonnegative on the
            support, and yet the moments give it a negative integral.
        integral: That integral.
        certificate: The exact proof that `polynomial` is nonnegative on the support.
        message: What was found, and what could be tried.
    """

    exists: bool | None
    message: str
    atoms: list[tuple[float, ComponentMap]] | None = None
    polynomial: Any = None
    integral: float | None = None
    certificate: Certificate | None = None

    def __repr__(self) -> str:
        atoms = [f"weight {weight:.8g} at {point_text(at)}" for weight, at in self.atoms or []]
        facts = {
            "exists": "not known" if self.exists is None else self.exists,
            "atoms": len(atoms) or None,
            "polynomial": self.polynomial,
            "integral": None if self.integral is None else f"{self.integral:.8g}",
        }
        return answer_text(facts, self.message, "atom", atoms)


def representing_measure(moments: Any, support: Any = None, **options: Any) -> Representation:
    """Find atoms and weights with the given moments, or prove that no measure has them.

    Args:
        moments: Pairs of a polynomial and its integral. The mass is 1 unless a constant is given.
        support: Relations that hold at every atom, as do the variables' bounds and domains.
        options: Those of `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> mom.representing_measure([(m.x, 2), (m.x**2, 1)]).exists  # a negative variance
        False
    """
    import numpy as np

    from pyomo_mom.applications import truncated_moments
    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.settings import computing, start_clock
    from pyomo_mom.relaxation.hierarchy import limit_reached

    config = configure(options)
    clock = start_clock(config, True)
    pairs, holder = _pairs(moments), ConcreteModel()
    rows = loose_expressions.constraints(holder, "support", support)
    advice = "The moments may be a limit of those of measures. A higher `order` may tell."
    try:
        with clock.enforced(), np.errstate(all="ignore"):
            reading, mass = _read(holder, pairs, rows)
            given = np.arange(len(reading.rows)) >= len(reading.rows) - len(pairs)
            with computing(reading, config) as settings:
                for found in truncated_moments.findings(reading.statement, given, settings, clock):
                    if isinstance(found, truncated_moments.AtomicMeasure):
                        return _represented(found, mass, reading)
                    if answer := _refuted(found, pairs, mass, rows, settings, clock):
                        return answer
    except (OutOfTime, MemoryError) as error:
        advice = limit_reached(error, clock)
    return Representation(None, f"Neither a measure nor a proof of none was found. {advice}")


def _represented(found: AtomicMeasure, mass: float, reading: ParsedModel) -> Representation:
    import numpy as np

    order = np.lexsort(np.round(found.atoms, 9).T[::-1])
    atoms = [(mass * float(found.weights[k]), reading.values(found.atoms[k])) for k in order]
    return Representation(True, "These atoms have the given moments.", atoms)


def _pairs(moments: Any) -> list[tuple[Any, float]]:
    advice = "Use pairs of a polynomial and a finite number, such as [(m.x, 0), (m.x**2, 1)]."
    try:
        pairs = [(p, v) for p, v in (moments.items() if isinstance(moments, Mapping) else moments)]
    except (TypeError, ValueError):
        raise ModelError(f"`moments` is not a list of pairs. {advice}") from None
    pairs = [(p, _constant(value)) for p, value in pairs]
    for polynomial, value in pairs:
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise ModelError(f"The moment of {polynomial} is {value}. {advice}")
    return [(polynomial, float(value)) for polynomial, value in pairs]


def _constant(given: Any) -> Any:
    """Evaluate a Param, or an expression in Params. Return anything else as it is."""
    fixed = isinstance(given, NumericValue) and not given.is_indexed() and given.is_fixed()
    return given(exception=False) if fixed else given


def _read(
    model: Any, pairs: list[tuple[Any, float]], support: list[Any]
) -> tuple[ParsedModel, float]:
    """Parse the support, then each moment as an equality over the mass. Return the mass too."""
    import numpy as np

    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.reading import reader

    polynomials = loose_expressions.add_expressions(model, "moments", [p for p, _ in pairs])
    model.means = Constraint(range(len(pairs)), rule=lambda _, k: polynomials[k] == pairs[k][1])
    reading = reader.read_parts(None, [*support, *model.means.values()])
    loose_expressions.require_polynomials(reading, "representing_measure")
    if not reading.variables:
        raise ModelError("The moments have no free variable. Give one such as (m.x, 0).")
    statement, first = reading.statement, len(reading.rows) - len(pairs)
    with reading.naming():
        rows = statement.expand(np.zeros(len(reading.variables))).rows.take(slice(first, None))
    constants = ((rows.degrees == 0) & (rows.lengths > 0)).nonzero()[0]
    mass = float(next((pairs[k][1] / rows.constant_terms[k] for k in constants), 1.0))
    if not mass > 0:
        raise ModelError(f"The moments give the measure the mass {mass:g}. Give a positive one.")
    divisor = np.where(np.arange(len(reading.rows)) >= first, mass, 1.0)
    means = replace(statement, lower=statement.lower / divisor, upper=statement.upper / divisor)
    return replace(reading, statement=means), mass


def _refuted(
    found: SeparatingPolynomial,
    pairs: list[tuple[Any, float]],
    mass: float,
    support: list[Any],
    settings: Settings,
    clock: Clock,
) -> Representation | None:
    """Prove that a separating polynomial is nonnegative and has a negative integral, or give up."""
    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.nonnegativity import exact_proof

    terms = [(c, *pair) for c, pair in zip(found.coefficients.tolist(), pairs, strict=True) if c]
    terms.append((found.constant, 1, mass))
    parts = [Fraction(c) * Fraction(value) for c, _, value in terms]
    if not sum(parts) < -Fraction(tolerances.ROOT_RESIDUAL) * sum(map(abs, parts)):
        return None
    holder, polynomial = ConcreteModel(), quicksum(c * p for c, p, _ in terms)
    reading = loose_expressions.read_claim(holder, polynomial, support)
    prover = exact_proof.prover_of(reading, settings, clock)
    if prover.counterexamples.counterexample() is not None:
        return None
    proved = prover.by_intervals() or prover.by_identity() or prover.by_identity(large=True)
    if proved is None:
        return None
    message = (
        "No measure has these moments: they give a nonnegative polynomial a negative integral."
    )
    certificate = Certificate(proved.document, reading)
    return Representation(False, message, None, polynomial, float(sum(parts)), certificate)
