"""What can be told of a model without solving it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap

from pyomo_mom.modeling.display import Summary, TextTable, listing, short
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyomo_mom.modeling.plots.sparsity import Graph


@dataclass(frozen=True)
class Estimate:
    """The cost of one relaxation: `seconds` on one core, and `memory` in GB at the peak.

    It `fits` if that is within `memory_limit`.
    """

    order: int
    largest_block: float
    seconds: float
    memory: float
    fits: bool


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(PlainState):
    """A model's structure. All but the first three fields are of the model after presolve.

    Attributes:
        n_variables: Those that the objective or a constraint uses, and that are not fixed.
        n_constraints: The active ones that have a finite side.
        degrees: Of the objective and of each constraint. A quotient, a root or any other function
            counts as a variable.
        cliques: The variables of each, as `relax` would choose them.
        wide_rows: The constraints that make the largest cliques, widest first, each with its
            number of variables.
        unbounded: The variables that lack a finite bound on a side.
        estimates: For the least order, the next two, and the option `order`. An SDP has only one.
        estimates_without_wide_rows: The same with those rows kept as scalars, outside the graph.
        infeasible: Whether presolve has shown that there is no point.
    """

    n_variables: int
    n_constraints: int
    degrees: ComponentMap
    cliques: list[list[Any]]
    wide_rows: ComponentMap
    unbounded: list[Any]
    estimates: list[Estimate]
    estimates_without_wide_rows: list[Estimate]
    infeasible: bool
    _model: Any  # Components lose their names once nothing holds it.
    _graph: Graph
    _n_discrete: int
    _largest_without_wide_rows: int
    _functions: tuple[str, ...] = ()  # The name of each use of one that rows do not define.

    def plot(self, ax: Axes | None = None, kind: str = "auto") -> Axes:
        """Draw which variables meet, and the cliques: as a "graph" or, if large, as a "matrix"."""
        from pyomo_mom.modeling.plots import sparsity

        return sparsity.draw(self._graph, ax, kind)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html(unfolded=True)

    def _summary(self) -> Summary:
        sizes, left = self._graph.cliques.lengths, self._graph.variables
        lifted = sum(variable is None for variable in left)
        rows = ComponentMap(p for p in self.degrees.items() if not hasattr(p[0], "sense"))
        counts = sorted(Counter(rows.values()).items(), reverse=True)
        kinds = listing((f"{count:,} of degree {degree}" for degree, count in counts), len(counts))
        facts = {
            "variables": f"{self.n_variables:,}"
            + f", {self._n_discrete:,} of them discrete" * (self._n_discrete > 0),
            "objective": f"of degree {next(iter(self.degrees.values()))}"
            if len(rows) < len(self.degrees)
            else "none",
            "constraints": kinds or "none",
        }
        if len(counts) > 1:
            highest = counts[0][0]
            facts[f"of degree {highest}"] = _names([r for r, d in rows.items() if d == highest])
        if uses := Counter(self._functions).most_common():
            facts["functions"] = listing((f"{count:,} {name}" for name, count in uses), len(uses))
        facts["after presolve"] = f"{len(left):,} variables" + f", {lifted:,} of them lifted" * (
            lifted > 0
        )
        facts["cliques"] = (
            f"{len(sizes):,}, of up to {sizes.max():,} variables" if len(sizes) else "none"
        )
        if self.wide_rows:
            wide = (f"{short(row.name)} ({size:,})" for row, size in self.wide_rows.items())
            facts["wide rows"] = listing(wide, len(self.wide_rows))
        facts["lack bounds"] = _names(self.unbounded) or "none"
        tables = [_table("Estimated cost with the option `order`", self.estimates)]
        if self.wide_rows:
            title = (
                f"Without the wide rows, in cliques of up to {self._largest_without_wide_rows:,}"
            )
            tables.append(_table(title, self.estimates_without_wide_rows))
        return Summary(facts, tables, self._advice())

    def _advice(self) -> list[str]:
        if self.infeasible:
            return ["Presolve shows that no point meets all the rows and bounds."]
        advice = []
        if self.wide_rows:
            advice.append("With no `order`, the search can keep wide rows out of the cliques.")
        if not self.estimates[0].fits:
            advice.append("The least order does not fit in `memory_limit`: leave `order` out.")
        if self.unbounded:
            advice.append("Finite bounds on every variable make the solver's bound safe.")
        return advice


def _names(components: list[Any]) -> str:
    return listing((short(str(component)) for component in components), len(components))


def _table(title: str, estimates: list[Estimate]) -> TextTable:
    rows = [
        [
            str(estimate.order),
            f"{estimate.largest_block:{',.0f' if estimate.largest_block < 1e9 else '.1e'}}",
            _amount(estimate.seconds, {"s": 1, "min": 60, "h": 3600, "days": 86400}),
            _amount(1e3 * estimate.memory, {"MB": 1, "GB": 1e3, "TB": 1e6}),
            "yes" if estimate.fits else "no",
        ]
        for estimate in estimates
    ]
    return TextTable(title, [["order", "largest block", "time", "memory", "fits"], *rows])


def _amount(value: float, units: dict[str, float]) -> str:
    """Format an estimate to two digits, in the largest unit that fits."""
    unit = max((unit for unit in units if units[unit] <= max(value, 1)), key=units.__getitem__)
    if not value / units[unit] < 1000:
        return f"over 1000 {unit}"
    return f"{float(f'{value / units[unit]:.2g}'):g} {unit}"
