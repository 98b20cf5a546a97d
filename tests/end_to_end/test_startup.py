"""Importing is light, compiling is explained, and neither needs a writable folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo_mom

PACKAGE = Path(pyomo_mom.__file__).parent
ONE_KERNEL = """
import pyomo_mom.algebra.intervals as intervals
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
