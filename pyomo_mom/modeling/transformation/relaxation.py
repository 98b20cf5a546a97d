"""A model's relaxation as an object."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.options import STRUCTURAL, MomConfig, configure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.loader import loaded
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation


class Relaxation(PlainState):
    """The moment relaxation of a model as it was when `relax` was called."""

    def __init__(self, model: Any, built: ModelRelaxation, config: MomConfig) -> None:
        self._model, self._built, self._config = model, built, config

    @property
    def order(self) -> int:
        return int(self._built.plan.orders.max(initial=self._config.order or 1))

    @property
    def cliques(self) -> list[list[Any]]:
        """The variables of each clique, in an order with the running intersection property."""
        return self._built.cliques

    @property
    def block_sizes(self) -> list[int]:
        """Of the moment blocks and then of the localizing blocks. A scalar row has size 1."""
        return list(self._built.moment_sdp.sdp.sizes.tolist())

    @property
    def n_moments(self) -> int:
        """The SDP's variables. The moment of the constant 1 is not one."""
        return self._built.moment_sdp.sdp.n_variables

    def solve(self, **options: Any) -> Result:
        """Solve this relaxation, and recover points from it. Takes the options of `solve`."""
        from pyomo_mom.modeling import session

        config = configure(options, self._config)
        for name in STRUCTURAL:
            if name in {**(options.get("options") or {}), **options}:
                raise OptionError(
                    f"`{name}` is fixed once a relaxation is built. Pass it to relax()."
                )
        clock = session.start_clock(config, False)
        with clock.stage("other"), clock.enforced():
            result = session.solve_built(self._model, self._built, config, clock)
        return loaded(self._model, result, config.load_solutions)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the SDP as .dat-s (SDPA sparse) or .cbf, or through MOSEK as .ptf, .task or .jtask.

        Its optimum is the bound, negated if the model maximizes.
        """
        from pyomo_mom.sdp.formats import files

        built = self._built
        sdp, monomials = built.moment_sdp.sdp, built.moment_sdp.monomials
        value = "the bound" if built.reading.sign > 0 else "minus the bound"
        title = f"By pyomo_mom, order {self.order}. The optimum is {value} on {self._model.name}"
        files.write(sdp.times(built.plan.scaled.scale), Path(path), title, built.names(monomials))

    def __repr__(self) -> str:
        sizes = self.block_sizes
        return (
            f"Relaxation of order {self.order}: {len(self._built.plan.cliques):,} cliques, "
            f"{self.n_moments:,} moments, {len(sizes):,} blocks "
            f"of size up to {max(sizes, default=0)}"
        )
