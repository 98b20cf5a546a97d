"""Our solver and SCIP behind one call: a Pyomo model file in, an answer and its time out."""

import math
import operator
import time
from functools import reduce

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr as nodes

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.modeling.reading.model_files import load_model


def objective_of(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


def with_mom(model, limit, gap, branch):
    """A function that solves, and returns the status, the bound and the point or None."""
    families.warm_up()

    def solve():
        options = {"time_limit": limit, "rel_gap": gap, "abs_gap": gap, "branch": branch}
        result = mom.solve(model, threads=1, load_solutions=False, **options)
        return str(result.status), result.bound, next(iter(result.solutions), None)

    return solve


def with_scip(model, limit, gap, branch):
    """The same for SCIP. The translation is not part of its time."""
    import pyscipopt

    scip, variables = pyscipopt.Model(), ComponentMap()
    scip.hideOutput()
    scip.setParams({"limits/time": limit, "limits/gap": gap, "limits/absgap": gap})
    functions = {"abs": abs, "sqrt": pyscipopt.sqrt}
    operations = {
        nodes.ProductExpression: operator.mul,
        nodes.DivisionExpression: operator.truediv,
        nodes.PowExpression: operator.pow,
    }

    def leaf(node):
        if not pyo.is_variable_type(node) or node.fixed:
            return pyo.value(node)
        if node not in variables:
            if not (node.is_integer() or node.is_continuous()):
                raise ValueError(f"The domain of {node.name} is not translated for SCIP.")
            kind = "B" if node.is_binary() else "I" if node.is_integer() else "C"
            variables[node] = scip.addVar(vtype=kind, lb=node.lb, ub=node.ub)
        return variables[node]

    def before(_, child, __):
        inner = pyo.is_potentially_variable(child) and child.is_expression_type()
        return (True, None) if inner else (False, leaf(child))

    def after(node, values):
        if isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            return pyscipopt.quicksum(values)
        if isinstance(node, nodes.NegationExpression):
            return -values[0]
        if isinstance(node, nodes.UnaryFunctionExpression):
            return functions[node.getname()](values[0])
        return reduce(next(f for kind, f in operations.items() if isinstance(node, kind)), values)

    walker = nodes.StreamBasedExpressionVisitor(
        initializeWalker=lambda root: before(None, root, 0), beforeChild=before, exitNode=after
    )

    def translate(expression):
        return pyscipopt.Expr() + walker.walk_expression(expression)

    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.has_lb() or row.has_ub():
            scip.addCons(pyscipopt.ExprCons(translate(row.body), lhs=row.lb, rhs=row.ub))
    objective, level = objective_of(model), scip.addVar(lb=None)
    scip.addCons(int(objective.sense) * (level - translate(objective.expr)) >= 0)
    scip.setObjective(level, "minimize" if objective.is_minimizing() else "maximize")

    def solve():
        scip.optimize()
        bound, point = scip.getDualbound(), None
        if scip.getNSols():
            point = ComponentMap((x, scip.getVal(twin)) for x, twin in variables.items())
        status = {"gaplimit": "optimal"}.get(scip.getStatus(), scip.getStatus())
        return status, bound * math.inf if scip.isInfinity(abs(bound)) else bound, point

    return solve


CONTESTANTS = {"mom": with_mom, "scip": with_scip}


def violation(model, point):
    """Of the loaded point, by Pyomo's evaluation, relative to each row's largest term."""

    def outside(part, terms):
        values = [pyo.value(term) for term in terms]
        below = part.lb - sum(values) if part.has_lb() else 0
        above = sum(values) - part.ub if part.has_ub() else 0
        return max(0, below, above) / max([1, *map(abs, values)])

    def terms(body):
        if isinstance(body, nodes.SumExpression | nodes.NegationExpression):
            sign = -1 if isinstance(body, nodes.NegationExpression) else 1
            return [sign * term for part in body.args for term in terms(part)]
        return [pyo.value(body)]

    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max(
        [outside(row, terms(row.body)) for row in rows if row.has_lb() or row.has_ub()]
        + [outside(x, [x]) for x in point]
        + [abs(x.value - round(x.value)) for x in point if x.is_integer()],
        default=0.0,
    )


def prepare(solver, path, limit, gap, branch):
    """Load the model, and return the function that solves it and describes the answer."""
    model = load_model(path)
    solve = CONTESTANTS[solver](model, limit, gap, branch)

    def work():
        start = time.perf_counter()
        status, bound, point = solve()
        answer = {"status": status, "bound": bound, "seconds": time.perf_counter() - start}
        answer |= {"sense": int(objective_of(model).sense), "objective": None, "violation": None}
        if point is not None:
            for variable, value in point.items():
                variable.set_value(value, skip_validation=True)
            answer["objective"] = pyo.value(objective_of(model))
            answer["violation"] = violation(model, point)
        return answer

    return work
