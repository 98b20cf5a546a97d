"""Pyomo's own tests of its solver interfaces, run on ours."""

import inspect
import warnings

import pyomo.environ as pyo
import pytest

from pyomo_mom.modeling.solvers.contrib import MomSolver
from pyomo_mom.modeling.solvers.legacy import LegacyMomSolver

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as suite

SKIPS = {
    "test_external_function": "nothing bounds an external function",
    "test_node_limit": "it sets an option of HiGHS",
    "test_presolve_with_zero_coef": "it tests the presolve of Pyomo's NL writer",
}


def originals():
    """Each test function, taken out of the copies that `parameterized` made for other solvers."""
    found = {}
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.startswith("test_") and method is not None:
                function = inspect.getclosurevars(method).nonlocals["func"]
                found[f"{case.__name__}.{function.__name__}"] = case, function
    return found


TESTS = originals()


def test_the_suite_was_found():
    assert len(TESTS) >= 45


@pytest.mark.parametrize("name", TESTS)
def test_pyomo(name, monkeypatch):
    case, function = TESTS[name]
    if function.__name__ in SKIPS:
        pytest.skip(SKIPS[function.__name__])
    # The suite checks duals only for the solvers listed, and asks for legacy ones as NAME_v2.
    monkeypatch.setattr(suite, "dual_solvers", [("mom", MomSolver)])
    monkeypatch.setitem(pyo.SolverFactory._cls, "mom_v2", LegacyMomSolver)
    arguments = ("mom", MomSolver, None)
    function(case(), *arguments[: len(inspect.signature(function).parameters) - 1])
