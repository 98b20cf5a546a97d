"""Bound tightening on the moments of measures whose supports are unbounded."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.sdp.absorption import wide_variables
from pyomo_mom.sdp.problem import Sdp


def tighten_enclosure(sdp: Sdp) -> Sdp | None:
    """Tighten the enclosure of the moments. Return None if that shows the SDP infeasible.

    Intervals are propagated through the equalities and through Mᵢᵢ ± 2Mᵢⱼ + Mⱼⱼ ≥ 0. So a given
    variance bounds all moments up to degree two, and the residuals can be charged to them.
    """
    if not wide_variables(sdp).any():
        return sdp
    first, (blocks, *places) = sdp.n_equalities, sdp.positions
    # For each entry of a block, the diagonal entries of its row and of its column.
    across, down = (sdp.starts[blocks] + k * (k + 3) // 2 for k in places)
    table = sparse.csr_array(sparse.hstack([sdp.matrix, sdp.constant[:, None]]))
    off = (across != down).nonzero()[0]
    ends, middle = table[across[off]] + table[down[off]], 2 * table[first + off]
    parts = [table[:first], table[across[across == down]], ends + middle, ends - middle]
    terms = sparse.vstack(parts).tocoo()
    columns = mono.of_variables(np.where(terms.col < sdp.n_variables, terms.col, mono.PAD))
    rows = Polynomials.collect(terms.row.astype(np.int64), columns, terms.data, terms.shape[0])
    slack = np.full(len(rows), tolerances.INFEASIBILITY_MARGIN)
    slack[:first] += np.broadcast_to(sdp.noise, sdp.constant.shape)[:first]
    upper = np.where(np.arange(len(rows)) < first, slack, np.inf)
    domains = Domains.box(sdp.lower, sdp.upper)
    problem = Problem(Polynomials.constants(np.zeros(1)), rows, -slack, upper, domains)
    found = Propagator(problem).tighten(domains)
    return None if found is None else replace(sdp, lower=found.lower, upper=found.upper)
