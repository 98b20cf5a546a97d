"""Compiling the kernels ahead of use, by solving small models that between them need each."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import pyomo.environ as pyo

from pyomo_mom.modeling.api import solve

SECONDS = 3.0
"""For each model, besides compiling. No gap needs to close."""


def compile_kernels(say: Callable[[str], None]) -> None:
    """Fill Numba's cache, and tell what is being compiled."""
    for purpose, model, options in _models():
        say(f"Compiling the kernels for {purpose}")
        solve(model, time_limit=SECONDS, **options)


def _models() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    chain = _chain(60)
    chain.rows = pyo.Constraint(range(20), rule=lambda m, i: m.x[i] ** 2 + m.x[i + 1] ** 2 == 1)
    yield "presolve, local solves and the interior-point solver", chain, {}
    yield "variables without bounds", _chain(4, None), {"order": 2}
    yield "large blocks", _chain(12), {"order": 2, "sparsity": "dense"}
    waves = _chain(3)
    waves.cost.expr += sum(pyo.sin(9 * x + y**2) for x, y in combinations(waves.x.values(), 2))
    yield "branch and bound", waves, {}
    spins = pyo.ConcreteModel()
    spins.x = pyo.Var(range(70), domain=pyo.Binary)
    pairs = combinations(spins.x.items(), 2)
    terms = (math.sin(i * i * j) * (2 * x - 1) * (2 * y - 1) for (i, x), (j, y) in pairs)
    spins.cost = pyo.Objective(expr=sum(terms))
    yield "discrete variables and cutting planes", spins, {"sdp_solver": "admm"}


def _chain(n: int, bounds: tuple[int, int] | None = (-2, 2)) -> Any:
    """Make double wells that are coupled to their neighbours."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(n), bounds=bounds)
    wells = sum(x[i] ** 4 - x[i] ** 2 + x[i] * x[(i + 1) % n] for i in x)
    m.cost = pyo.Objective(expr=wells + x[0])
    return m
