"""A system whose exact solutions include those that the rounding of its data may have removed.

A regular solution of independent equalities only moves a little when the data are rounded. But it
may then miss an inequality, a bound, or one equality too many, such as any in discrete variables
alone. So only independent equalities are kept as they are, and all else gets some slack.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.certificates.builder.exact import rational
from pyomo_mom.certificates.verifier.document import Model
from pyomo_mom.recovery.local.newton import System


def widened(model: Model, system: System, roots: Floats, rng: np.random.Generator) -> Model:
    """Widen the rows and bounds of a model, which `system` has in floats.

    The slack is a share of a row's terms, at the bounds or else at the `roots` that are known.
    """
    domains = system.domains
    reach = np.maximum(np.abs(domains.lower), np.abs(domains.upper))
    known = np.abs(roots).max(axis=0, initial=1.0)
    reach = np.where(domains.discrete & domains.bounded, reach, np.minimum(reach, known))
    _, sizes, jacobians = system.evaluate(reach * rng.uniform(0.5, 1.0, (4, system.n)))
    slacks = np.nan_to_num(tolerances.NEGLIGIBLE * sizes.max(axis=0))
    held, equalities = domains.discrete | domains.fixed, system.lower == system.upper
    kept = np.append(np.zeros(len(model.rows), bool), held)
    kept[equalities] |= _independent((jacobians[0] * reach)[equalities][:, ~held])

    def widen(entry: Any, slack: float) -> Any:
        lower = None if entry.lower is None else entry.lower - rational(slack)
        upper = None if entry.upper is None else entry.upper + rational(slack)
        return replace(entry, lower=lower, upper=upper)

    entries = list(map(widen, [*model.rows, *model.variables], np.where(kept, 0.0, slacks)))
    return replace(model, rows=entries[: len(model.rows)], variables=entries[len(model.rows) :])


def _independent(matrix: Floats) -> Bools:
    """Mark a largest set of linearly independent rows, by QR factorization with pivoting."""
    marked = np.zeros(len(matrix), bool)
    if matrix.size:
        matrix = np.nan_to_num(matrix / np.abs(matrix).max(axis=0, initial=1e-300))
        matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
        triangle, order = qr(matrix.T, mode="r", pivoting=True)
        marked[order[: (np.abs(triangle.diagonal()) > tolerances.NEGLIGIBLE).sum()]] = True
    return marked
