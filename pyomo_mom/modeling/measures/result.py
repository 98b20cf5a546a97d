"""What the solve of a moment problem returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap

from pyomo_mom.base.errors import ModelError, MomError
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling.display import listing, short
from pyomo_mom.modeling.measures import arguments
from pyomo_mom.modeling.measures.component import integrand_of
from pyomo_mom.modeling.measures.functions import ExpressionFunction, evaluate
from pyomo_mom.modeling.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyomo_mom.modeling.measures.translation import MomentSolution

Atoms = list[tuple[float, ComponentMap]]


@dataclass(frozen=True, eq=False, repr=False)
class MomentResult(Result):
    """A result whose points are measures. With just one measure, the methods need no argument."""

    _measures: list[Any] = field(default_factory=list)
    _atoms: list[Atoms | None] = field(default_factory=list)
    _rows: list[Any] | None = None  # The constraints, if there is a model.
    _ordinary: list[Any] = field(default_factory=list)
    _solution: "MomentSolution | None" = None

    def atoms(self, measure: Any = None) -> Atoms | None:
        """List the weights and points that attain `objective`, heaviest first, or return None."""
        return self._atoms[self._number(measure)]

    def moment(self, expression: Any, measure: Any = None) -> float:
        """Integrate an expression by a measure, or evaluate an expression in integrals.

        The optimal atoms are used if there are any, and else the relaxation's moments.
        """
        solution, checked = self._live(), self.status is Status.OPTIMAL
        if not solution.has_moments:
            raise MomError(f"This result has no moments. {self.message}")
        expression = arguments.numeric(expression, "`moment`")
        variables = list(arguments.free_variables([expression]))
        outer = ComponentMap(zip(self._ordinary, solution.values(checked), strict=True))
        for variable in variables:
            if (integrand := integrand_of(variable)) is not None:
                outer[variable] = self.moment(integrand, variable.parent_block())
        if measure is None and variables and all(variable in outer for variable in variables):
            found = float(evaluate(expression, variables, [outer[v] for v in variables]))
        else:
            own = solution.specs[k := self._number(measure)]
            arguments.check_within([expression], own.variables, "a moment", own.name)
            found = float(solution.integrals(k, [expression], checked)[0])
        if math.isnan(found):
            raise MomError(
                f"The relaxation has no moment for {expression}. Use a polynomial and a higher "
                "`order`, or bound that integral in the problem."
            )
        return found

    @property
    def multipliers(self) -> Any:
        """Return the bound's derivative by each side: by constraint, or as listed in `moments`."""
        values = self._live().multipliers().tolist()
        if self._rows is None:
            return values[:-1]
        return ComponentMap(zip(self._rows, values, strict=False))

    def dual_polynomial(self, measure: Any = None) -> ExpressionFunction:
        """Sum the measure's integrands in the constraints, weighted by their multipliers.

        On the support it lies above the objective's integrand when maximizing, and below it when
        minimizing, to the accuracy of the solve. Optimal atoms lie where the two touch.
        """
        return self._live().dual(self._number(measure))

    def plot(self, measure: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the atoms under the dual polynomial, for a measure in one or two variables."""
        from pyomo_mom.modeling.plots.measures import plot_measure

        return plot_measure(self._live(), self._number(measure), ax)

    def _facts(self) -> dict[str, str]:
        """Summarize the result, with the atoms in place of the best point."""
        facts = super()._facts()
        for name in ("solutions", "best point"):
            facts.pop(name, None)
        if self.solutions:
            names = [f"{short(measure.name)}: " for measure in self._measures] or [""]
            pairs = zip(names, self._atoms, strict=True)
            shown = [name + _atom(*atom) for name, atoms in pairs for atom in atoms or ()]
            facts["atoms"] = listing(shown, len(shown)) or "none"
        return facts

    def _number(self, measure: Any) -> int:
        if measure is None and len(self._atoms) == 1:
            return 0
        for k, own in enumerate(self._measures):
            if own is measure:
                return k
        names = ", ".join(f"'{own.name}'" for own in self._measures[:5])
        advice = f"Give one of its measures, such as {names}." if names else "Leave that out."
        given = "no measure" if measure is None else f"'{getattr(measure, 'name', measure)}'"
        raise ModelError(f"The result cannot answer for {given}. {advice}")

    def _live(self) -> "MomentSolution":
        if self._solution is None and not self.history and self._stop is Stop.TIME:
            raise MomError("The time ran out before a relaxation was solved. Raise `time_limit`.")
        if self._solution is None:
            raise MomError("A copied result keeps only its figures and atoms. Use the original.")
        return self._solution

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_solution": None}


def _atom(weight: float, point: ComponentMap) -> str:
    return f"{weight:.4g} at ({listing((f'{x:.6g}' for x in point.values()), len(point))})"
