"""The built-in local solver, and the forms and derivatives that local solvers get."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of
from pytest import approx

from pyomo_mom.base.clock import Clock
from pyomo_mom.modeling import session
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.recovery.local.integer_rounding import fix
from pyomo_mom.recovery.local.interior import solver
from pyomo_mom.recovery.local.interior.ldl import Ldl
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp
from pyomo_mom.recovery.local.portfolio import Portfolio
from pyomo_mom.recovery.local.written import WrittenForm


def written(model):
    statement = session.read_model(model, Clock()).statement
    return Nlp(statement, statement.domains)


def dense(shape, places, values):
    matrix = np.zeros(shape)
    np.add.at(matrix, places, values)
    return matrix


def nested(x, y, z, module=pyo):
    """An objective and two rows, with functions and brackets within each other."""
    inner = module.sqrt(1 + (x - y) ** 2) / (z + x * y)
    return x + y + z + inner**2, module.exp(inner * z) * x, module.log(z + module.sin(x * y) ** 2)


def nested_model():
    return model_of(
        lambda x, y, z: nested(x, y, z)[0], lambda *x: [g <= 9 for g in nested(*x)[1:]], (0.5, 2)
    )


def test_a_model_as_written_has_its_own_variables_rows_and_derivatives():
    nlp, x, weights = written(nested_model()), np.array([0.7, 1.3, 1.1]), np.array([0.5, 2, -3])
    assert (nlp.n, nlp.m) == (3, 2)

    def jacobian(x):  # By complex steps, which are exact to rounding.
        return np.array([np.imag(nested(*(x + 1e-30j * e), np)) / 1e-30 for e in np.eye(3)]).T

    assert [nlp.objective(x), *(nlp.constraints(x) - nlp.row_upper + 9)] == approx(nested(*x, np))
    ours = dense((2, 3), nlp.jacobianstructure(), nlp.jacobian(x))
    assert np.vstack([nlp.gradient(x), ours]) == approx(jacobian(x), rel=1e-12)
    hessian = [weights @ (jacobian(x + e) - jacobian(x - e)) / 2e-6 for e in 1e-6 * np.eye(3)]
    ours = dense((3, 3), nlp.hessianstructure(), nlp.hessian(x, weights[1:], weights[0]))
    assert ours == approx(np.tril(hessian), rel=1e-6)


def test_lifted_variables_are_filled_in():
    statement = session.read_model(nested_model(), Clock()).statement
    with np.errstate(all="ignore"):
        reduction = presolve(statement)
    problem = reduction.problem
    nlp, start = Nlp(problem, problem.domains), problem.domains.nearest(np.full(problem.n, 0.9))
    filled = WrittenForm(statement, reduction).consistent(start)
    assert nlp.violation(start[nlp.free]) > 0.01 > 1e-12 > nlp.violation(filled[nlp.free])


def test_an_argument_outside_its_domain_is_no_point():
    nlp = written(model_of(lambda x, y: pyo.sqrt(x - y), bounds=(0, 1)))
    assert nlp.violation(np.array([0.2, 0.7])) == np.inf > nlp.violation(np.array([0.7, 0.2]))


@pytest.mark.parametrize("on, sizes", [(1.0, (2, 1)), (0.0, (1, 0))])
def test_fixing_a_binary_turns_big_m_rows_into_an_equality_or_a_bound(on, sizes):
    def rows(x, y, b):
        return [x * y - 1 <= 99 * (1 - b), x * y - 1 >= -99 * (1 - b), y <= 5 * b]

    model = model_of(lambda x, y, b: x + y + b, rows, [(0, 9), (0, 9), (0, 1)])
    statement = session.read_model(model, Clock()).statement
    nlp = Nlp(statement, fix(statement.domains, [2], np.full(3, on)), tidy=True)
    assert (nlp.n, nlp.m) == sizes and not nlp.infeasible
    assert (nlp.row_lower == nlp.row_upper).all() and nlp.box[1][1] == 5 * on


def test_ldl_has_the_inertia_and_the_solution():
    rng = np.random.default_rng(0)
    for size in (1, 5, 40):
        rows, columns = np.tril(rng.random((size, size)) < 0.15).nonzero()
        values, diagonal = rng.normal(size=len(rows)), rng.normal(size=size)
        matrix = dense((size, size), (rows, columns), values)
        matrix += np.tril(matrix, -1).T + np.diag(diagonal)
        ldl, right = Ldl(size, rows, columns), rng.normal(size=size)
        assert ldl.factorize(values, diagonal) == (np.linalg.eigvalsh(matrix) < 0).sum()
        assert ldl.solve(right) == approx(np.linalg.solve(matrix, right), rel=1e-8)


def hs71():
    def rows(a, b, c, d):
        return [a * b * c * d >= 25, a * a + b * b + c * c + d * d == 40]

    return model_of(lambda a, b, c, d: a * d * (a + b + c) + c, rows, (1, 5))


def twice(x, y):
    return [x * x + y * y == 2, 2 * x * x + 2 * y * y == 4]


def on_axes():
    return model_of(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, lambda x, y: [x * y <= 0], (0, 3))


def large_units():
    return model_of(lambda x, y: 1e6 * x + y, lambda x, y: [x * y >= 1e6], (0, 1e7))


def rosenbrock():
    return model_of(lambda x, y: (1 - x) ** 2 + 100 * (y - x * x) ** 2)


KNOWN = {
    "Hock and Schittkowski's 71": (hs71, [1, 1, 5, 5], 17.0140173),  # Read as a, d, b, c.
    "Rosenbrock": (rosenbrock, [-1.2, 1], 0),
    "a repeated equality": (lambda: model_of(lambda x, y: x + y, twice), [0.3, -1], -2),
    "no interior": (on_axes, [2, 0.1], 1),
    "entropy": (lambda: model_of(lambda x: x * pyo.log(x), bounds=(0, 1)), [1], -1 / np.e),
    "large units": (large_units, [5, 5], 2e6),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name):
    make, start, value = KNOWN[name]
    nlp = written(make())
    with np.errstate(all="ignore"):
        found = solver.solve(nlp, np.array(start, float), True, 200, Clock())
    assert found.converged and nlp.violation(found.point) < 1e-9
    assert nlp.objective(found.point) == approx(value, rel=1e-8, abs=1e-8)


def test_an_infeasible_problem_ends_early_and_a_library_has_its_try_but_not_each_time():
    nlp = written(model_of(lambda x, y: x + y, lambda x, y: [x * x + y * y <= 1, x + y >= 3]))
    calls = []

    def library(nlp, start, near, limit, clock):
        calls.append(start)
        return LocalSolution(start, np.zeros(2), 50)

    portfolio = Portfolio(library)
    with np.errstate(all="ignore"):
        found = [portfolio(nlp, np.zeros(2), False, 200, Clock()) for _ in range(40)]
    assert not any(run.converged for run in found) and found[0].iterations < 200
    assert 0 < len(calls) < 20
