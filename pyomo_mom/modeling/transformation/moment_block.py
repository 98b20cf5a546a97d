"""The block `mom` of a transformed model: a relaxation as Pyomo components."""

from collections import Counter
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, Var, maximize, minimize, quicksum
from pyomo.core.base.block import BlockData, ScalarBlock
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.symbolic_data import separate
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation
from pyomo_mom.modeling.transformation.psd import PSDConstraint, SemidefiniteBlocksNeedSolverMom
from pyomo_mom.modeling.transformation.source import Source
from pyomo_mom.pickling.state import decode, encode


class MomentBlock(ScalarBlock):
    """The moment variables `y`, and `objective`, `equalities`, `inequalities` and `psd` on them.

    `_built` has the same SDP in arrays. `_as_built` lists each linear component with its first
    expression and its entry (-1 for the objective), by which a solve sees what has been edited.
    """

    @staticmethod
    def of(built: ModelRelaxation, source: Source, structure: dict[str, Any]) -> "MomentBlock":
        """Write a relaxation as a block. `structure` holds the options that it was built with."""
        block = MomentBlock(concrete=True)
        block._built, block._source, block._structure = built, source, structure
        with PauseGC():
            block._fill()
        return block

    @property
    def order(self) -> int:
        return int(self._structure["order"])

    @property
    def cliques(self) -> list[list[Any]]:
        """The model's variables in each clique."""
        return list(self._built.cliques)

    def moment(self, expression: Any) -> Any:
        """Express the moment of a polynomial in the model's variables, linearly in `y`."""
        forms = [(c, self._linear(*self._built.linear_form(p))) for c, p in separate(expression)]
        return forms[0][0] * forms[0][1] if len(forms) == 1 else quicksum(c * p for c, p in forms)

    def __getstate__(self) -> list[Any]:
        """Save the relaxation as plain data. Pyomo's state is the slots, and then the `vars`."""
        *slots, own = super().__getstate__()
        return [*slots, own | encode({name: own[name] for name in ("_built", "_source")})]

    def __setstate__(self, state: list[Any]) -> None:
        *slots, own = state
        rebuilt = decode({name: own[name] for name in ("_built", "_source")})
        super().__setstate__([*slots, own | rebuilt])

    def _fill(self) -> None:
        built = self._built
        sdp, sign = built.moment_sdp.sdp, built.reading.sign
        names = built.names(built.moment_sdp.monomials)
        counts = Counter(names)
        names = [name + f" #{k}" * (counts[name] > 1) for k, name in enumerate(names)]
        self.y = Var(names, doc="The moment of each monomial")
        self._moments = list(self.y.values())

        factor, places = sign * built.plan.scaled.scale, sdp.cost.nonzero()[0]
        cost = self._linear(factor * sdp.offset, places, factor * sdp.cost[places])
        self.objective = Objective(expr=cost, sense=minimize if sign > 0 else maximize)
        scalars = sdp.starts[:-1][sdp.sizes == 1].tolist()
        self.equalities = Constraint(range(sdp.n_equalities))
        for k in range(sdp.n_equalities):
            self.equalities[k] = self._entry(k) == 0
        self.inequalities = Constraint(range(len(scalars)))
        for k, entry in enumerate(scalars):
            self.inequalities[k] = self._entry(entry) >= 0
        linear = [self.objective, *self.equalities.values(), *self.inequalities.values()]
        entries = [*range(-1, sdp.n_equalities), *scalars]
        self._as_built = [(c, c.expr, entry) for c, entry in zip(linear, entries, strict=True)]

        blocks = [(k, size) for k, size in enumerate(sdp.sizes.tolist()) if size > 1]
        self.psd = PSDConstraint(blocks, doc="The moments of multiplier * basis * basis' are PSD")
        self.semidefinite = Constraint(
            expr=SemidefiniteBlocksNeedSolverMom(tuple(self._moments), self.psd) >= 0
            if blocks and self._moments
            else Constraint.Skip,
            doc="Keeps other solvers from ignoring psd",
        )

    def _linear(self, constant: float, places: Ints, weights: Floats) -> Any:
        pairs = zip(weights.tolist(), map(self._moments.__getitem__, places.tolist()), strict=True)
        terms = [y if weight == 1 else MonomialTermExpression((weight, y)) for weight, y in pairs]
        return LinearExpression([float(constant)] * bool(constant or not terms) + terms)

    def _entry(self, entry: int) -> Any:
        sdp = self._built.moment_sdp.sdp
        span = slice(*sdp.matrix.indptr[entry : entry + 2])
        return self._linear(sdp.constant[entry], sdp.matrix.indices[span], sdp.matrix.data[span])

    def _entries(self, number: int) -> list[Any]:
        """Return the lower triangle of one of the SDP's blocks, row by row."""
        starts = self._built.moment_sdp.sdp.starts
        return [self._entry(entry) for entry in range(starts[number], starts[number + 1])]

    def _describe(self, number: int) -> tuple[str, str]:
        """Return the multiplier and the basis of one of the SDP's blocks."""
        built, blocks = self._built, self._built.plan.layout.blocks
        k = np.flatnonzero(blocks.bases.lengths)[number]
        basis = ", ".join(built.names(blocks.bases[k]))
        return built.text(blocks.multipliers.take(k[None])), f"[{basis}]"


def find_moment_block(model: Any) -> MomentBlock | None:
    """Find the active block that the transformation added to the model or to a part of it."""
    if not isinstance(model, BlockData):
        return None
    found = [b for b in model.block_data_objects(active=True) if isinstance(b, MomentBlock)]
    if len(found) > 1:
        raise ModelError(
            f"'{found[0].name}' and '{found[1].name}' are two relaxations. Solve their blocks one "
            "at a time, or reverse both and transform the whole model."
        )
    return next(iter(found), None)
