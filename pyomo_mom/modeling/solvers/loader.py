"""Loading of a result's solutions into the model. Nothing else changes a model's values."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mom.base.interrupts import uninterrupted
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.compat import (
    NoDualsError,
    NoReducedCostsError,
    NoSolutionError,
    SolutionLoader,
)
from pyomo_mom.modeling.result import Duals, Result


class Loader(SolutionLoader):
    """Pyomo's solution loader for a `Result`. Solutions are numbered from 0, the best first.

    On a transformed model each includes the moments, which are a solution even without a point.
    """

    def __init__(self, model: Any, result: Result) -> None:
        self._pyomo_model, self._result = model, result
        self._active: int | None = None
        self._known: dict[int, Duals] = {}

    def get_number_of_solutions(self) -> int:
        return len(self._result.solutions) or int(bool(self._result._moment_values))

    def get_solution_ids(self) -> list[Any]:
        return list(range(self.get_number_of_solutions()))

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise ValueError(
                f"There is no solution {solution_id!r}. Use one of {self.get_solution_ids()}."
            )
        previous, self._active = self._active, solution_id
        return previous

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        """Return the active solution's values, without variables that the solve did not use."""
        if not self.get_number_of_solutions():
            raise NoSolutionError
        values = ComponentMap(self._result._moment_values or ())
        if self._result.solutions:
            values.update(self._result.solutions[self._active or 0])
        if vars_to_load is None:
            return values
        return ComponentMap((v, values[v]) for v in vars_to_load if v in values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._duals(NoDualsError)[0]
        return {
            row: duals.get(row, 0.0) for row in (duals if cons_to_load is None else cons_to_load)
        }

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = self._duals(NoReducedCostsError)[1]
        wanted = costs if vars_to_load is None else vars_to_load
        return ComponentMap((variable, costs.get(variable, 0.0)) for variable in wanted)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        values = self.get_vars(vars_to_load)
        with uninterrupted():
            for variable, value in values.items():
                variable.set_value(value, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        found = self.suffix_values()
        with uninterrupted():
            for name, suffix in self._cleared_suffixes().items():
                suffix.update(found.get(name, ()))

    def load_solution(self) -> None:
        self.suffix_values()  # The slow part comes first, while Ctrl-C can still stop it.
        with uninterrupted():
            StaleFlagManager.mark_all_as_stale()
            self.load_vars()
            self.load_import_suffixes()

    def suffix_values(self) -> dict[str, Any]:
        """Compute the values for those of the suffixes `dual` and `rc` that the model imports."""
        if self._result._duals is None:
            return {}
        model = self._pyomo_model
        walk = model.components if compat.is_kernel(model) else model.component_objects
        suffixes = walk(Suffix, active=True)
        names = {suffix.local_name for suffix in suffixes if suffix.import_enabled()}
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        return {name: get() for name, get in getters.items() if name in names}

    def _cleared_suffixes(self) -> dict[str, Any]:
        """Clear the import suffixes, and return the outermost of each name."""
        if not compat.is_kernel(self._pyomo_model):
            return dict(self._collect_and_clear_import_suffixes())
        found: dict[str, Any] = {}
        for suffix in import_suffix_generator(self._pyomo_model):
            suffix.clear()
            found.setdefault(suffix.local_name, suffix)
        return found

    def _duals(self, error: type[Exception]) -> Duals:
        if self._result._duals is None:
            raise error
        index = self._active or 0
        if index not in self._known:
            self._known[index] = self._result._duals(index)
        return self._known[index]


def loaded(model: Any, result: Result, wanted: bool) -> Result:
    """Load the best solution, if there is one and it is `wanted`, and return the result."""
    loader = Loader(model, result)
    if wanted and loader.get_number_of_solutions():
        loader.load_solution()
    return result
