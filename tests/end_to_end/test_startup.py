"""Importing is light, compiling is explained, and neither needs a writable folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_mom

PACKAGE = Path(pyomo_mom.__file__).parent
ONE_KERNEL = """
import pyomo_mom.algebra.intervals as intervals
from pyomo_mom.base import jit
jit.compile_on_demand()
print(intervals.__file__, intervals.interval_product(-1.0, 2.0, 3.0, 4.0))
"""


def run(code, folder=PACKAGE.parent, **environment):
    """The output and the errors of a new process, which imports the package from `folder`."""
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)  # It would override NUMBA_CACHE_DIR.
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_importing_loads_no_numerical_layer():
    loaded = run("import sys, pyomo_mom; print(*sys.modules)").split()
    assert "pyomo_mom" in loaded
    assert not {"numba", "networkx", "clarabel", "cyipopt", "scipy.optimize"} & set(loaded)


def test_a_cold_cache_is_explained_once(tmp_path):
    assert run(ONE_KERNEL, NUMBA_CACHE_DIR=tmp_path).count("compiling") == 1
    assert "compiling" not in run(ONE_KERNEL, NUMBA_CACHE_DIR=tmp_path)


def test_a_read_only_install_works(tmp_path):
    """A file stands where each cache would go, which stops even root from writing it."""
    copy = tmp_path / "pyomo_mom"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(copy.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    output = run(ONE_KERNEL, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR="")
    assert f"{copy / 'algebra' / 'intervals.py'} (-4.0, 8.0)" in output
    assert not list(tmp_path.rglob("*.nbi"))


def test_compiling_uses_up_no_time_limit(tmp_path):
    code = f"""
import time
from pyomo_mom.base.clock import Clock
import pyomo_mom.algebra.intervals
clock, start = Clock(), time.perf_counter()
{ONE_KERNEL}
print("share", clock.elapsed / (time.perf_counter() - start))
"""
    assert float(run(code, NUMBA_CACHE_DIR=tmp_path).split("share")[1].split()[0]) < 0.9


SMALL_MODELS = """
import math, pyomo.environ as pyo, pyomo_mom as mom
from pyomo_mom.base.kernels import compiler
compiler.compile_all = None
m = pyo.ConcreteModel()
x, y = m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
def check(cost, value):
    m.del_component("cost")
    m.cost = pyo.Objective(expr=cost)
    result = mom.solve(m)
    assert result.status == "optimal" and abs(result.objective - value) < 1e-5, result
    assert result.bound <= value + 1e-9, result
    return result
check((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2, -1.0316284534898774)
result = check((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, 0)
assert len(result.solutions) == 4 and result.solutions_complete
check(pyo.exp(x) - 2 * x + pyo.log(1 + y**2), 2 - 2 * math.log(2))
m.disc = pyo.Constraint(expr=x**2 + y**2 <= 13)
check(x * y, -6.5)
x.domain = y.domain = pyo.Integers
check(x * y, -6)
"""


@pytest.mark.parametrize("disabled", [0, 1])
def test_small_models_close_with_nothing_compiled(tmp_path, disabled):
    output = run(SMALL_MODELS, NUMBA_CACHE_DIR=tmp_path, NUMBA_DISABLE_JIT=disabled)
    assert "compiling" not in output.lower()
    assert not list(tmp_path.rglob("*.nbc"))


def test_large_work_has_all_kernels_compiled_once_and_off_the_clock(tmp_path):
    code = """
import time, numpy as np
from pyomo_mom.algebra.intervals import _ranges
from pyomo_mom.base import clock, jit
calls = []
jit.compiler.compile_all = lambda: calls.append(time.sleep(0.5))
def square(n):
    low, high = np.empty((2, n))
    _ranges(np.zeros((n, 2), np.int32), np.array([-1.0]), np.array([2.0]), low, high)
    assert (low[-1], high[-1]) == (0, 4)
square(3)
assert not calls
square(jit.COLD_ITEMS), square(jit.COLD_ITEMS)
assert len(calls) == 1 and clock.compiling.seconds > 0.5 and _ranges.dispatcher.signatures
"""
    run(code, NUMBA_CACHE_DIR=tmp_path)


def test_a_constant_changed_in_another_file_makes_a_kernel_stale(tmp_path):
    (tmp_path / "own.py").write_text(
        "from pyomo_mom.base import jit, tolerances\njit.compile_on_demand()\n"
        "@jit.kernel\ndef tie():\n    return tolerances.TIE\n"
    )
    for value in 0.25, 0.75:
        code = f"""
import sys; sys.path.append({str(tmp_path)!r})
from pyomo_mom.base import tolerances
tolerances.TIE = {value}
import own; print(own.tie())
"""
        assert str(value) in run(code, NUMBA_CACHE_DIR=tmp_path)
    assert list(tmp_path.rglob("own.tie*.nbc"))


def test_compile_reaches_every_kernel_and_a_solve_needs_no_slow_import():
    """A kernel is reached if it is called, or is compiled into one that is."""
    code = """
import importlib, pathlib, sys
import pyomo.environ, pyomo_mom.modeling.session
assert not {"scipy.stats", "scipy.optimize", "scipy.special"} & set(sys.modules)
from pyomo_mom.__main__ import main
from pyomo_mom.base.kernels.cache import uses
assert main(["compile"]) == 0
kernels = set()
for path in pathlib.Path("pyomo_mom").rglob("*.py"):
    if "kernel\\ndef " in path.read_text("utf-8"):
        module = importlib.import_module(".".join(path.with_suffix("").parts))
        kernels |= {own for own in vars(module).values() if hasattr(own, "py_func")}
reached = [own for own in kernels if getattr(own, "dispatcher", own).signatures]
for own in reached:
    reached += {used for _, used in uses(own.py_func) if hasattr(used, "py_func")} - set(reached)
assert len(kernels) > 50
assert not (missed := kernels - set(reached)), [own.py_func for own in missed]
"""
    subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, check=True)
