"""What a user has written on a transformed model's moments, as rows of numbers and polynomials."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.reader import read_parts
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation
from pyomo_mom.modeling.transformation.moment_block import MomentBlock


@dataclass(frozen=True, eq=False)
class UserCuts:
    """Rows `lower <= matrix @ y + constant <= upper`, each from a constraint or a y's bounds.

    Row 0 has no sides. It is `sign` times the objective that was read with them, if any.
    """

    matrix: sparse.csr_array
    constant: Floats
    lower: Floats
    upper: Floats
    owners: list[Any]
    sign: float


def read_cuts(block: MomentBlock, objective: Any, constraints: list[Any]) -> UserCuts:
    """Parse an objective and constraints that are linear in the moments, and their bounds."""
    reading = read_parts(objective, constraints)
    statement, owners = reading.statement, [objective, *reading.rows]
    with reading.naming():
        rows = statement.polynomials.expand(np.zeros(len(reading.variables)))[0]
    numbers = {id(y): k for k, y in enumerate(block._moments)}
    columns = np.array([numbers.get(id(v), -1) for v in reading.variables], np.int64)
    advice = f"Write it in terms of {block.name}.moment(...), or reverse the transformation first."
    for k in np.flatnonzero(columns[rows.supports.items] < 0):
        if (variable := reading.variables[rows.supports.items[k]]) is not None:
            raise ModelError(
                f"{describe(owners[rows.supports.owners[k]])} holds '{variable.name}', which is "
                f"not a moment, and the model is transformed. {advice}"
            )
    for owner in [*reading.lift_owners, *(owners[k] for k in np.flatnonzero(rows.degrees > 1))]:
        raise ModelError(f"{describe(owner)} is not linear in the moments. {advice}")

    linear, shape = rows.keep(rows.term_degrees == 1), (len(rows), len(numbers))
    places = linear.owners, columns[linear.monomials[:, -1]]
    matrix = sparse.csr_array((linear.coefficients, places), shape)
    sides = np.array([_sides(y) for y in block._moments], float).reshape(-1, 2)
    bounded = np.isfinite(sides).any(axis=1).nonzero()[0]
    units = np.ones(len(bounded)), (np.arange(len(bounded)), bounded)
    return UserCuts(
        sparse.vstack([matrix, sparse.csr_array(units, (len(bounded), shape[1]))], format="csr"),
        np.append(rows.constant_terms, np.zeros(len(bounded))),
        np.concatenate([[-math.inf], statement.lower, sides[bounded, 0]]),
        np.concatenate([[math.inf], statement.upper, sides[bounded, 1]]),
        [*owners, *(block._moments[k] for k in bounded)],
        reading.sign,
    )


def _sides(y: Any) -> tuple[float, float]:
    if not y.is_continuous():
        raise ModelError(f"The moment '{y.name}' has a discrete domain. Give it an interval.")
    if y.fixed and (y.value is None or not math.isfinite(y.value)):
        raise ModelError(f"The moment '{y.name}' is fixed at {y.value}. Give it a finite value.")
    lower, upper = (y.value, y.value) if y.fixed else y.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def with_cut_polynomials(
    built: ModelRelaxation, cuts: UserCuts, new_objective: bool
) -> ModelRelaxation:
    """Make the cuts part of the problem that points are polished on and checked against.

    At a point, each moment is its monomial, and so each cut is a polynomial row. A row's tolerance
    grows with its terms, and how the user wrote them is lost, so a point must meet each cut both
    in the scaled variables u and in the shifted ones z.
    """
    reading, reduction, frame = built.reading, built.reduction, built.plan.scaled.frame
    terms, count = cuts.matrix.tocoo(), len(cuts.constant)
    monomials = mono.stack(built.moment_sdp.monomials[terms.col], mono.ones(count))
    owners, values = np.append(terms.row, np.arange(count)), np.append(terms.data, cuts.constant)
    in_u = Polynomials.collect(owners.astype(np.int64), monomials, values, count)
    slopes = 1 / np.where(frame.radius > 0, frame.radius, 1.0)
    in_z = in_u.substitute(Polynomials.affine(-frame.centre * slopes, slopes))
    head, tail, lower, upper = slice(1), slice(1, None), cuts.lower[1:], cuts.upper[1:]

    problem = reduction.problem.plus_rows(in_z.take(tail), lower, upper)
    if new_objective:
        problem = replace(problem, objective=in_z.take(head), squares=None)
    numbers = np.append(reduction.rows, len(reading.rows) + np.arange(count - 1))
    reduction = replace(reduction, problem=problem, rows=numbers)

    # The statement gets z and u as brackets, after its own.
    statement, old = reading.statement, reading.statement.polynomials
    n, first = old.n, old.n + len(old.brackets)
    z = Polynomials.affine(-reduction.origin, np.ones(n))
    u = Polynomials.affine(-frame.centre * slopes, slopes, first + np.arange(n))
    in_z, in_u = in_z.renumbered(first + np.arange(n)), in_u.renumbered(first + n + np.arange(n))
    objective = (in_u if new_objective else old.outer).take(head)
    factored = replace(
        old,
        outer=Polynomials.stack(objective, *(p.take(tail) for p in (old.outer, in_z, in_u))),
        brackets=Polynomials.stack(old.brackets, z, u),
        depths=np.append(old.depths, old.depths.max(initial=0) + np.repeat([1, 2], n)),
        sources=np.append(old.sources, np.zeros(2 * n, np.int64)),
    )
    statement = replace(
        statement,
        polynomials=factored,
        lower=np.concatenate([statement.lower, lower, lower]),
        upper=np.concatenate([statement.upper, upper, upper]),
    )
    reading = replace(reading, statement=statement, rows=reading.rows + 2 * cuts.owners[1:])
    if new_objective:
        reading = replace(reading, objective=cuts.owners[0], sign=cuts.sign)
    return replace(built, reading=reading, reduction=reduction)
