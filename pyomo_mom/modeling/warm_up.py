"""Compiling the kernels ahead of use, by solving small models that between them need each."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_mom.base import jit
from pyomo_mom.base.errors import MomError
from pyomo_mom.base.kernels import compiler
from pyomo_mom.modeling.api import polish, solve
from pyomo_mom.relaxation.separators.hypermetric import _exchange, _triangles
from pyomo_mom.sdp.solvers.admm import projection

SECONDS = 3.0
"""For each search, besides compiling. No gap needs to close."""


def compile_kernels(say: Callable[[str], None]) -> None:
    """Fill Numba's cache, and tell what is being compiled."""
    if jit.DISABLED:
        return say("NUMBA_DISABLE_JIT is set, so nothing is compiled.")
    if not compiler.cache_folder():
        raise MomError("No cache of kernels can be written. Set NUMBA_CACHE_DIR to a folder.")
    jit.compile_on_demand(announce=False)
    start, steps, was_full = time.perf_counter(), list(_steps()), compiler.all_are_cached()
    with compiler.filling_cache():
        if was_full or not compiler.all_are_cached():  # Else another process has just done it.
            for k, (purpose, run) in enumerate(steps, 1):
                seconds = time.perf_counter() - start
                say(f"Compiling kernels, {k} of {len(steps)}, after {seconds:.0f} s: {purpose}")
                run()
    say(f"All kernels are compiled, after {time.perf_counter() - start:.0f} s.")


def _steps() -> Iterator[tuple[str, Callable[[], object]]]:
    search = partial(solve, time_limit=SECONDS)
    chain = _chain(80)
    chain.rows = pyo.Constraint(range(20), rule=lambda m, i: m.x[i] ** 2 + m.x[i + 1] ** 2 == 1)
    yield "presolve and local solves", partial(polish, chain, load_solutions=False)
    builtin = partial(solve, order=2, sdp_solver="builtin")
    yield "the interior-point solver", partial(builtin, _chain(4))
    free = pyo.ConcreteModel()
    free.x = pyo.Var()
    free.cost = pyo.Objective(expr=free.x**4 + free.x)
    yield "variables without bounds", partial(builtin, free)
    yield "many small blocks", partial(builtin, chain, load_solutions=False)
    yield "large blocks", partial(builtin, _chain(10), sparsity="dense")
    yield "the search", partial(search, chain)
    waves = _chain(3)
    waves.cost.expr += sum(pyo.sin(9 * x + y**2) for x, y in combinations(waves.x.values(), 2))
    yield "branch and bound", partial(search, waves)
    spins = pyo.ConcreteModel()
    spins.x = pyo.Var(range(70), domain=pyo.Binary)
    pairs = combinations(spins.x.items(), 2)
    terms = (math.sin(i * i * j) * (2 * x - 1) * (2 * y - 1) for (i, x), (j, y) in pairs)
    spins.cost = pyo.Objective(expr=sum(terms))
    yield "discrete variables and cutting planes", partial(search, spins, sdp_solver="admm")
    yield "what a short search may not reach", _call_late_kernels


def _call_late_kernels() -> None:
    """Separate hypermetric cuts, and project a large block in both precisions."""
    _triangles(np.eye(5), np.empty((4, 3), np.int64))
    _exchange(np.eye(5), 2 * np.arange(5).reshape(1, 5))
    size, entries = projection.LARGE, projection.LARGE * (projection.LARGE + 1) // 2
    blocks: Any = SimpleNamespace(sizes=np.array([size]), starts=np.array([0, entries]))
    project = projection.Projector(blocks, 1)
    for double in (False, True):
        project(np.ones(entries), double)


def _chain(n: int) -> Any:
    """Make double wells that are coupled to their neighbours."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(n), bounds=(-2, 2))
    wells = sum(x[i] ** 4 - x[i] ** 2 + x[i] * x[(i + 1) % n] for i in x)
    m.cost = pyo.Objective(expr=wells + x[0])
    return m
