"""Translation of a model with ForAlls into an exact sum-of-squares program."""

from dataclasses import replace

from pyomo_mom.applications.sos.program import CONSTANT, Condition
from pyomo_mom.certificates.verifier.document import Model, Poly
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import plain_expander
from pyomo_mom.modeling.reading.exact_reading import read_exactly
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.sos.reading import Claim, QuantifiedModel


def exact_parts(quantified: QuantifiedModel) -> tuple[Model, list[Condition]] | None:
    """Read the ordinary model and a condition per claim. None unless all of it is polynomial."""
    ordinary = quantified.ordinary
    plain = all(v is not None for v in ordinary.variables)
    if not (plain and all(claim.is_polynomial for claim in quantified.claims)):
        return None
    numbers, claims = ordinary.numbers(), quantified.claims + quantified.matrices
    return _expanded(ordinary), [_condition(claim, numbers) for claim in claims]


def indeterminates(claim: Claim) -> list[object]:
    """List the variables of a claim's condition: those of its ForAll that it uses."""
    used = claim.reading.numbers()
    return [x for x in claim.variables if id(x) in used]


def _expanded(reading: ParsedModel) -> Model:
    model = read_exactly(reading).model
    expand = plain_expander(model, Budget())
    rows = [replace(row, body=expand(row.body)) for row in model.rows]
    return replace(model, brackets=[], objective=expand(model.objective), rows=rows)


def _condition(claim: Claim, decisions: dict[int, int]) -> Condition:
    """Sort the terms of a claim by their decision, and number the variables as a condition does."""
    model, columns = _expanded(claim.reading), claim.reading.numbers()
    own = indeterminates(claim)
    places = {columns[id(x)]: i for i, x in enumerate(own + claim.directions)}
    square = () if claim.directions else (len(own), len(own))
    parts: dict[int, Poly] = {}
    for monomial, value in model.objective.items():
        outer = [decisions[id(claim.reading.variables[i])] for i in monomial if i not in places]
        inner = tuple(sorted(places[i] for i in monomial if i in places))
        parts.setdefault(outer[0] if outer else CONSTANT, {})[inner + square] = value
    rows = [
        replace(row, body={tuple(sorted(places[i] for i in m)): c for m, c in row.body.items()})
        for row in model.rows
    ]
    variables = [model.variables[columns[id(x)]] for x in own]
    return Condition(claim.name, parts, len(claim.directions) or 1, claim.equality, variables, rows)
