"""Write the files of this folder. Run it with release 0.1 (f2d0e87), and never with a later one.

Each pickle holds a dict: the object that is kept, and the model that its variables belong to.
The release could not pickle `Roots`, nor a `Representation` with a certificate.
interface.json is written by tests/compatibility/interface.py.
"""

import pickle
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo_mom.search.ladder import Ladder
from scipy import stats

import pyomo_mom as mom

HERE = Path(__file__).parent


def save(name, **objects):
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(objects))


def disc():
    """The least value is -2, at (-1, -1)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def saddle():
    """The least value is -1, at (1, -1) and (-1, 1)."""
    m = disc()
    m.cost.expr = m.x * m.y
    return m


def pentagon():
    """The largest cut of a cycle of five has four edges, which order 1 does not show."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(-1, 1))
    cut = sum(1 - m.x[i] * m.x[(i + 1) % 5] for i in range(5)) / 2
    m.cut = pyo.Objective(expr=cut, sense=pyo.maximize)
    return m


def tree():
    """The least value is -1/4: three points in [0, 1] can be at most 1/2 apart."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.least = pyo.Var(bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        m.rows.add((m.x[i] - m.x[j]) ** 2 >= m.least)
    m.cost = pyo.Objective(expr=-m.least)
    return m


def lifted():
    """With n = 1, the least value is 3, at x = 1, z = 2."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0.5, 4)), pyo.Var(bounds=(0, 10))
    m.n, m.b = pyo.Var(within=pyo.Integers, bounds=(1, 3)), pyo.Var(within=pyo.Binary)
    m.p = pyo.Param(initialize=2, mutable=True)
    m.link = pyo.Constraint(expr=m.z == m.p * m.x)
    m.cost = pyo.Objective(expr=m.z / 2 + 1 / m.x + m.n + m.b)
    return m


def cantelli():
    """A variable of mean 0 and variance 1 is at least 2 with probability at most 1/5."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.mu, m.nu = mom.Measure([m.x], support=[m.x >= 2]), mom.Measure([m.x])
    m.given = pyo.ConstraintList()
    for k, value in enumerate([1, 0, 1]):
        m.given.add(m.mu.integral(m.x**k) + m.nu.integral(m.x**k) == value)
    m.obj = pyo.Objective(expr=m.mu.integral(1), sense=pyo.maximize)
    return m


def first_order():
    """Keep the search to its first relaxation, so that a model this small needs a tree."""
    add = Ladder._add
    return mock.patch.object(Ladder, "_add", lambda *given: given[-1] > 1 or add(*given))


def results():
    infeasible = disc()
    infeasible.far = pyo.Constraint(expr=infeasible.x * infeasible.y >= 2)
    for name, m in [
        ("optimal", disc()),
        ("infeasible", infeasible),
        ("tables", pentagon()),
        ("tree", tree()),
        ("lifted", lifted()),
    ]:
        with first_order() if name == "tree" else nullcontext():
            result = mom.solve(m)
            result.certify()
        result.certificate.save(HERE / f"certificate-{name}.json")
        save(f"result-{name}", model=m, result=result)
        save(f"certificate-{name}", model=m, certificate=result.certificate)
    save("verification", check=mom.verify(HERE / "certificate-optimal.json"))
    m = disc()
    certificate = mom.solve(m).certificate
    certificate.multiplier(m.disc)
    save("certificate-used", model=m, certificate=certificate, terms=certificate.terms)
    m, solver = disc(), pyo.SolverFactory("mom", options={"order": 2})
    save("results-legacy", model=m, results=solver.solve(m, load_solutions=False), solver=solver)
    m, solver = disc(), SolverFactory("mom")
    results = solver.solve(m, load_solutions=False)
    results.value()  # Pyomo cannot pickle an entry that has never been read.
    save("results-contrib", model=m, results=results, solver=solver)
    m = disc()
    relaxation = mom.relax(m, order=2)
    relaxation.solve(load_solutions=False)  # Likewise for its options.
    save("relaxation", model=m, relaxation=relaxation)
    save("analysis", model=m, analysis=mom.analyze(m))
    save("approximation", model=m, approximation=mom.approximate(m, "ball", radius=2))


def transformed():
    m = saddle()
    token = pyo.TransformationFactory("mom.relax").apply_to(m, order=2)
    m.cut = pyo.Constraint(expr=m.mom.moment(m.x * m.y) >= -0.5)
    save("transformed", model=m, token=token)
    save("result-transformed", model=m, result=mom.solve(m))
    m = lifted()
    token = pyo.TransformationFactory("mom.relax").apply_to(m, order=1)
    save("transformed-lifted", model=m, token=token)


def measures():
    m = cantelli()
    save("measure", model=m)
    save("result-measure", model=m, result=mom.solve(m))
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.plan = mom.Measure([1, 2], [m.x, m.y], probability=True)
    for i in m.plan:
        m.plan[i].marginal([m.x], mom.Uniform(0, 1))
    m.plan[1].marginal([m.y], mom.Uniform(1, 2))
    m.plan[2].marginal([m.y], stats.uniform(2, 1))
    m.cost = pyo.Objective(expr=sum(m.plan[i].integral((m.x - m.y) ** 2) for i in m.plan))
    save("measure-marginals", model=m)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.mu = mom.Measure([m.x])
    m.mu.marginal([m.x[0], m.x[1]], stats.multivariate_normal([1, 2]))
    m.mu.marginal([m.x[2]], stats.binom(2, 0.5))
    m.mu.marginal([m.x[3], m.x[4]], [mom.Uniform(0, 1), mom.Samples([1, 2])])
    m.cost = pyo.Objective(expr=m.mu.integral(sum(m.x.values())))
    save("measure-scipy", model=m)
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    standard = [(m.x, 0), (m.x**2, 1)]
    result = mom.probability_bound([m.x >= 2], standard)
    save("result-probability", model=m, result=result)
    save("function", model=m, function=result.dual_polynomial())
    save("pieces", model=m, most=mom.maximum(m.x, 0), least=mom.minimum(m.x, 0))
    interval = [m.x >= 0, m.x <= 1]
    save(
        "representation",
        model=m,
        found=mom.representing_measure([(m.x, 0.5), (m.x**2, 0.3)], support=interval),
    )
    save(
        "distributions",
        uniform=mom.Uniform(0, 1),
        ball=mom.Uniform.ball([0, 0], 1),
        simplex=mom.Uniform.simplex([[0, 0], [1, 0], [0, 1]]),
        samples=mom.Samples([0, 1, 2], [0.25, 0.5, 0.25]),
        moments=mom.Moments([1 / 2, 1 / 3, 1 / 4, 1 / 5], 0, 1),
    )


def applications():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, bounds=(-2, 2)), pyo.Var(m.t, bounds=(-2, 2))
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=ode)
    m.x[0].fix(1)
    m.cost = Integral(m.t, wrt=m.t, rule=running_cost)
    m.obj = pyo.Objective(expr=m.cost)
    result = mom.control_bound(m, order=3)
    save("result-control", result=result)
    save("function-control", function=result.value_function)

    m = disc()
    m.p = pyo.Param(initialize=0.5, mutable=True)
    m.cost.expr = (m.x - m.p) ** 2 + m.y**2 + m.p**2
    study = mom.parametric(m, [(m.p, mom.Uniform(0, 1))], order=2, pieces=2)
    save("study", model=m, study=study)
    solution_map = study.solution_map(m.x)
    solution_map(0.3)
    study.solve_at(0.3)
    save("study-used", model=m, study=study, solution_map=solution_map)
    save(
        "proof",
        model=m,
        proved=mom.prove_nonnegative(m.x**2 - 2 * m.x + 2),
        refuted=mom.prove_nonnegative(m.x**2 - 1),
    )
    errors = [name for name in mom.__all__ if name.endswith("Error")]
    save("errors", **{name: getattr(mom, name)("Why.") for name in errors})


def ode(m, t):
    return m.dx[t] == m.u[t]


def running_cost(m, t):
    return m.x[t] ** 2 + m.u[t] ** 2


if __name__ == "__main__":
    results()
    transformed()
    measures()
    applications()
