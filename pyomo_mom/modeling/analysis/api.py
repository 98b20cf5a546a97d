"""The entry point `analyze`. It imports the numerical layers lazily."""

from typing import Any

from pyomo_mom.modeling.analysis.result import Analysis
from pyomo_mom.modeling.options import configure


def analyze(model: Any, **options: Any) -> Analysis:
    """Show a model's degrees, cliques and missing bounds, and estimate its relaxations' cost.

    Args:
        model: As for `solve`. It is read and presolved, but no relaxation is built.
        options: Of those of `solve`: `order`, `sparsity`, `cliques` and the two limits.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(range(3))
        >>> m.cost = pyo.Objective(expr=(m.x[0] * m.x[1] - 1) ** 2 + (m.x[1] * m.x[2] - 1) ** 2)
        >>> [len(clique) for clique in mom.analyze(m).cliques]
        [2, 2]
    """
    from pyomo_mom.modeling.analysis.planning import analysis_of

    return analysis_of(model, configure(options))
