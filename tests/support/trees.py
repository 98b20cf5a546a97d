"""The search's inner objects, so that a test need not rest on the strategy's choices."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_mom.modeling import session
from pyomo_mom.modeling.options import configure
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.root.fixed_order import fixed_plan
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branch_and_bound import Tree
from pyomo_mom.search.tree.branching import Pseudocosts


def state_of(model, **options):
    config = configure({"threads": 1, "time_limit": 100, **options})
    clock = session.start_clock(config, True)
    reading = session.read_model(model, clock)
    settings = session.make_settings(config, reading)
    return State(reading.statement, presolve(reading.statement), settings, clock)


def root_of(state, order=None):
    plan = fixed_plan(state.reduction, replace(state.settings, order=order))
    return solve_root(state, "root", plan)[0]


def tree_of(model, **options):
    """On the plain relaxation of the least order, which is weak enough to need splitting."""
    state = state_of(model, **options)
    return Tree(state, "root", root_of(state), Pseudocosts.none(state.problem.n))


def grown(tree, work=100.0):
    """The tree after this much work, under the guards that a search has."""
    tree.state.guarded(lambda: tree.run(work))
    return tree


def concave_box(n=14, seed=3):
    """A model and its minimum, which is at a corner, as it is concave in each variable."""
    rng = np.random.default_rng(seed)
    products, slopes = np.triu(rng.normal(size=(n, n)), 1) - 0.1 * np.eye(n), rng.normal(size=n)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), bounds=(-1, 1))
    terms = (products[i, j] * x[i] * x[j] for i in range(n) for j in range(i, n))
    model.cost = pyo.Objective(expr=sum(terms) + sum(slopes[i] * x[i] for i in range(n)))
    corners = 2.0 * (np.arange(2**n)[:, None] >> np.arange(n) & 1) - 1
    return model, float(((corners @ products + slopes) * corners).sum(axis=1).min())
