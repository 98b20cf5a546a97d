"""A model's linear and convex quadratic rows, as conditions without indeterminates."""

from flint import fmpq

from pyomo_mom.applications.sos.program import CONSTANT, Affine, Condition, Program
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.certificates.verifier.document import Model, Poly, Row
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, degree, shifted


def conic_program(model: Model, conditions: list[Condition]) -> Program | None:
    """Put a model without brackets after the conditions. None unless it is conic as it stands.

    A quadratic objective is bounded by one more decision, which is the last.
    """
    if any(v.integer or v.values for v in model.variables):
        return None
    n, cost = len(model.variables), model.minimand
    bounds = [Row(v.name, {(j,): ONE}, v.lower, v.upper) for j, v in enumerate(model.variables)]
    rows, found = model.rows + bounds, list(conditions)
    if degree(cost) > 1:
        rows.append(Row("", cost | {(n,): -ONE}, None, ZERO))
        n, cost = n + 1, {(n,): ONE}
    for row in rows:
        equality = row.lower is not None and row.lower == row.upper
        for side, sign in ((row.lower, ONE), (None if equality else row.upper, -ONE)):
            if side is not None:
                if (condition := _nonnegative(shifted(row.body, side, sign), equality)) is None:
                    return None
                found.append(condition)
    return Program(n, _affine(cost), found)


def _affine(polynomial: Poly) -> Affine:
    return {m[0] if m else CONSTANT: c for m, c in polynomial.items() if len(m) < 2}


def _nonnegative(polynomial: Poly, equality: bool) -> Condition | None:
    """Write a(d) - Σ pᵢ·ℓᵢ(d)² ≥ 0 as [[a, ℓᵀ], [ℓ, diag(1/p)]] ⪰ 0, by Schur's complement."""
    if degree(polynomial) > 2 - equality:
        return None
    squares = _squares({m: -c for m, c in polynomial.items() if len(m) == 2})
    if squares is None:
        return None
    entries = {(0, 0): _affine(polynomial)}
    for i, (pivot, form) in enumerate(squares, 1):
        entries[0, i], entries[i, i] = form, {CONSTANT: 1 / pivot}
    return Condition.of_matrix(entries, equality)


def _squares(form: Poly) -> list[tuple[fmpq, Affine]] | None:
    """Factor a quadratic form as Σ pᵢ·ℓᵢ², by an exact LDLᵀ. None if it is not semidefinite."""
    upper: dict[int, Affine] = {}
    for (i, j), value in form.items():
        upper.setdefault(i, {})[j] = value / (1 + (i != j))
    squares = []
    while upper:
        checkpoint()
        first = min(upper)
        if not (row := {j: value for j, value in upper.pop(first).items() if value}):
            continue
        if (pivot := row.get(first, ZERO)) <= 0:
            return None
        squares.append((pivot, {j: value / pivot for j, value in row.items()}))
        for i in row.keys() - {first}:
            own = upper.setdefault(i, {})
            own |= {j: own.get(j, ZERO) - row[i] * c / pivot for j, c in row.items() if j >= i}
    return squares
