"""Reading back a transformed model, with the user's edits, as an SDP to solve or write."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima
from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.interrupts import uninterrupted
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.options import STRUCTURAL, MomConfig
from pyomo_mom.modeling.reading.reader import sole_objective
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.result import Duals, Result
from pyomo_mom.modeling.transformation.cuts import UserCuts, read_cuts, with_cut_polynomials
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation
from pyomo_mom.modeling.transformation.moment_block import MomentBlock
from pyomo_mom.sdp.edits import restricted, with_rows
from pyomo_mom.sdp.problem import SdpSolution


def as_edited(model: Any, block: MomentBlock, config: MomConfig) -> ModelRelaxation:
    """Rebuild the block's SDP, less what was deactivated, plus what was added or rewritten."""
    _check(model, block, config)
    built = block._built
    sdp, scaled = built.moment_sdp.sdp, built.plan.scaled
    kept, objective, added = _sort_components(model, block)
    new_objective = kept.pop(-1, None) is None
    cuts = read_cuts(block, objective if new_objective else None, added)
    if new_objective or len(cuts.owners) > 1:
        built = with_cut_polynomials(built, cuts, new_objective)
    if new_objective:
        cost = cuts.matrix[:1].toarray()[0]
        scale = float(np.abs(cost).max(initial=0.0)) or 1.0
        noise = tolerances.SCALING_NOISE * (np.abs(cost).sum() + abs(cuts.constant[0]))
        sdp = replace(sdp, cost=cost, offset=cuts.constant[0], offset_noise=noise).times(1 / scale)
        built = replace(built, plan=replace(built.plan, scaled=replace(scaled, scale=scale)))

    wanted = np.zeros(len(sdp.constant), bool)
    wanted[list(kept)] = True
    if block.component("psd") is not None and block.psd.active:
        wanted[sdp.starts[[psd._number for psd in block.psd.values() if psd.active]]] = True
    whole = wanted[: sdp.n_equalities], wanted[sdp.starts[:-1]]
    sdp, entries = restricted(sdp, *whole)
    rows, factors, sides, equal = _one_sided(cuts)
    matrix = sparse.csr_array(sparse.diags_array(factors) @ cuts.matrix[rows])
    sdp, order = with_rows(sdp, matrix, factors * (cuts.constant[rows] - sides), equal)

    owners = [*map(kept.get, entries.tolist()), *(cuts.owners[row] for row in rows)]
    factors = (
        built.reading.sign * built.plan.scaled.scale * np.append(np.ones(len(entries)), factors)
    )
    readout = _Readout(
        block._moments,
        [*kept.values(), *added],
        [owners[k] for k in order.tolist()],
        factors[order],
        all(mask.all() for mask in whole),
    )
    return replace(built, moment_sdp=replace(built.moment_sdp, sdp=sdp), readout=readout)


def _check(model: Any, block: MomentBlock, config: MomConfig) -> None:
    """Raise if the options or the original components have changed since the transformation."""
    for name in STRUCTURAL:
        if config[name] not in (None, "auto", block._structure.get(name)):
            raise OptionError(
                f"`{name}` was settled when '{block.name}' was built. Leave it out here, and pass "
                "it to the transformation 'mom.relax'."
            )
    # The screen would refuse the one component that is known here.
    with uninterrupted(), compat.hidden(getattr(block, "psd", block)):
        screen(model)
    block._source.check(block.parent_block())


def _sort_components(model: Any, block: MomentBlock) -> tuple[dict[int, Any], Any, list[Any]]:
    """Return the unedited components by SDP entry, the objective, and the added constraints."""
    entries = {id(c): entry for c, expression, entry in block._as_built if c.expr is expression}
    kept, objective = {}, sole_objective(model)
    if id(objective) in entries and objective.sense == block._built.reading.sign:
        kept[-1] = objective
    added, guard = [], block.component("semidefinite")
    for constraint in model.component_data_objects(Constraint, active=True):
        if id(constraint) in entries:
            kept[entries[id(constraint)]] = constraint
        elif constraint is not guard:
            added.append(constraint)
    return kept, objective, added


def _one_sided(cuts: UserCuts) -> tuple[Ints, Floats, Floats, Bools]:
    """Normalize each finite side to factor·(row - side) ≥ 0, or = 0.

    Returns the rows, the factors, the sides, and the mask of the equalities.
    """
    terms = cuts.matrix.tocoo()
    largest = maxima(terms.row, np.abs(terms.data), len(cuts.constant))
    slack = tolerances.INFEASIBILITY_MARGIN * np.maximum(1.0, np.abs(cuts.constant))
    met = (cuts.lower <= cuts.constant + slack) & (cuts.constant - slack <= cuts.upper)
    sides, equal = np.array([cuts.lower, cuts.upper]), (cuts.lower == cuts.upper) & (largest > 0)
    needed = np.isfinite(sides) & ((largest > 0) | ~met)
    needed[1, equal] = False
    above, rows = needed.nonzero()
    factors = (1.0 - 2.0 * above) / np.where(largest > 0, largest, 1.0)[rows]
    return rows, factors, sides[above, rows], equal[rows]


@dataclass(frozen=True, eq=False)
class _Readout:
    """The map from an SDP's solution to the moments and the duals of a transformed model.

    Entry k of the SDP is from `owners[k]`, whose dual is `factors[k]` times the entry's.

    The relaxation is `whole` if nothing was taken out of it. Only then do ranks prove anything.
    """

    moments: list[Any]
    constraints: list[Any]
    owners: list[Any]
    factors: Floats
    whole: bool

    def __call__(self, result: Result, solution: SdpSolution | None) -> Result:
        result = replace(
            result,
            solutions_complete=result.solutions_complete and self.whole,
            _duals=None,
            _size=(len(self.moments), len(self.constraints)),
        )
        if solution is None:
            return result
        pairs = zip(self.moments, solution.y.tolist(), strict=True)
        values = ComponentMap((y, value) for y, value in pairs if not y.fixed)
        return replace(result, _moment_values=values, _duals=lambda _: self._duals(solution))

    def _duals(self, solution: SdpSolution) -> Duals:
        duals = dict.fromkeys(self.constraints, 0.0)
        costs = ComponentMap((y, 0.0) for y in self.moments)
        for owner, dual in zip(self.owners, (self.factors * solution.duals).tolist(), strict=True):
            if owner is not None:
                (duals if owner.ctype is Constraint else costs)[owner] += dual
        return duals, costs
