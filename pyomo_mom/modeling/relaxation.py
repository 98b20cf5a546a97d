"""A model's relaxation as an object."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.loader import loaded
from pyomo_mom.modeling.options import MomConfig, configure
from pyomo_mom.modeling.result import Result

if TYPE_CHECKING:
    from pyomo_mom.modeling.session import Built

STRUCTURAL = ("order", "sparsity", "cliques")


class Relaxation:
    """The moment relaxation of a model as it was when `relax` was called."""

    def __init__(self, model: Any, built: Built, config: MomConfig) -> None:
        self._model, self._built, self._config = model, built, config

    @property
    def order(self) -> int:
        return int(self._built.plan.orders.max(initial=self._config.order or 1))

    @property
    def cliques(self) -> list[list[Any]]:
        """The variables of each clique, in an order with the running intersection property."""
        members, variables = self._built.plan.cliques.members, self._built.reading.variables
        cliques = ([variables[i] for i in members[k].tolist()] for k in range(len(members)))
        return [[variable for variable in clique if variable is not None] for clique in cliques]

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
        result = session.solve_built(self._built, config, session.start_clock(config, False))
        return loaded(self._model, result, config.load_solutions)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the SDP in SDPA sparse format. Its minimum is the bound, negated if maximizing."""
        from pyomo_mom.sdp.sdpa import write_sdpa

        path = Path(path)
        if not path.name.endswith(".dat-s"):
            raise OptionError(f"The format of '{path.name}' is not known. Use the suffix .dat-s.")
        sdp = self._built.moment_sdp.sdp.times(self._built.plan.scaled.scale)
        with path.open("w", encoding="ascii", newline="\n") as file:
            write_sdpa(sdp, file, [f"Moment relaxation of order {self.order}, by pyomo_mom"])

    def __repr__(self) -> str:
        sizes = self.block_sizes
        return (
            f"Relaxation of order {self.order}: {len(self._built.plan.cliques):,} cliques, "
            f"{self.n_moments:,} moments, {len(sizes):,} blocks of size up to {max(sizes, default=0)}"
        )
