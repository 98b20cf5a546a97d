"""Finds the wrong claims in a result, in rational arithmetic on the model as written.

A planted point meets the rows to the rounding of their data, so every bound must hold for it. A
returned point may be better than the optimum: at tangent rows a tiny violation gains a lot. So a
point is judged by its rows and never by its value. Tolerances are shares of the case's own lengths
and units, which change with a disguise just as the model does.
"""

import math
import tempfile
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

import pyomo_mom as mom

from .arithmetic import evaluate
from .cases import INFEASIBLE, OPTIMAL, UNBOUNDED

REL_GAP, ABS_GAP = 1e-4, 1e-6  # The solver's defaults.
BOUND_SLACK = 1e-9  # Of the optimum or its unit: the solver's own sums are rounded too.
ROW_SLACK = 1e-4  # Of a row's unit: 100 times the solver's tolerance, as it cannot know the unit.
STEP = 1e-5  # Of a variable's length: a row is also met if a move this small could meet it.
SAME_POINT = 0.4  # Of a variable's length: a flat optimum is located no better by the gap.
FAR = 1e6  # Lengths from the origin, past which rounding is no excuse in an infeasible model.


def _rows(case):
    return list(case.model.component_data_objects(pyo.Constraint))


def violation(row, point):
    """Measure exactly by how much a row is missed, and how much of that rounding explains."""
    left, right = (evaluate(side, point) for side in row.expr.args)
    excess = left.value - right.value
    return abs(excess) if row.equality else excess, left.radius + right.radius


def _row_is_met(case, row, point):
    missed, allowed = violation(row, point)
    if missed <= allowed:
        return True
    continuous = [v for v in identify_variables(row.body) if v.is_continuous()]
    for v in continuous:
        step = Fraction(STEP * case.lengths[v.name])
        moved = ({**point, v.name: Fraction(point[v.name]) + s} for s in (-step, step))
        allowed += max(0, *(missed - violation(row, other)[0] for other in moved))
    return bool(continuous) and missed <= allowed + Fraction(ROW_SLACK * case.units[row.name])


def domain_faults(case, point):
    """List the variables that lie outside their bounds or domain, with no tolerance."""
    faults = []
    for name, value in point.items():
        v = case.model.component(name)
        if value is None or not math.isfinite(value):
            inside = False
        else:
            inside = (v.lb is None or v.lb <= value) and (v.ub is None or value <= v.ub)
            inside &= value == int(value) if v.is_integer() else value in v.domain
        if not inside:
            faults.append(f"domain: {name} = {value!r}")
    return faults


def _pyomo_evaluates(case, point):
    model = case.model.clone()
    for name, value in point.items():
        model.component(name).set_value(value, skip_validation=True)
    rows = model.component_data_objects(pyo.Constraint)
    try:
        return all(math.isfinite(e()) for e in [model.objective.expr, *(r.body for r in rows)])
    except (ArithmeticError, ValueError, TypeError):
        return False


def point_faults(case, point):
    """List why a user would call a point infeasible."""
    if faults := domain_faults(case, point):
        return faults
    if not _pyomo_evaluates(case, point):
        return [f"evaluation: Pyomo fails at {point}"]
    for row in _rows(case):
        if not _row_is_met(case, row, point):
            missed = float(violation(row, point)[0]) / case.units[row.name]
            return [f"row: {row.name} is missed by {missed:.3g} of its unit at {point}"]
    if case.truth == INFEASIBLE and any(
        abs(value - case.origins[name]) > FAR * case.lengths[name] for name, value in point.items()
    ):
        return [f"row: met only by rounding, far out at {point}"]
    return []


def _gap(value):
    return max(ABS_GAP, REL_GAP * abs(value))


def _rounding(case):
    radius = max(evaluate(case.model.objective.expr, p).radius for p in case.optimizers)
    return float(radius) + BOUND_SLACK * max(abs(case.value), case.units["objective"])


def _worse_by(case, value):
    """Measure how much worse than the optimum a value is, beyond rounding."""
    return int(case.model.objective.sense) * (float(value) - case.value) - _rounding(case)


def _distance(case, p, q):
    """Measure in lengths, by the maximum norm. Different integers are infinitely far apart."""
    return max(
        math.inf
        if case.model.component(name).is_integer() and p[name] != q[name] and abs(p[name]) < 2**53
        else abs(p[name] - q[name]) / case.lengths[name]
        for name in p
    )


def _missing(case, points):
    """Find the optimizers that no listed point stands for. A point stands for its nearest."""
    found = []
    for point in points:
        nearest = min(case.optimizers, key=lambda best: _distance(case, best, point))
        if _distance(case, nearest, point) <= SAME_POINT:
            found.append(nearest)
    return [best for best in case.optimizers if best not in found]


def _optimum_faults(case, result, points):
    faults, truth = [], f"the optimum is {float(case.value)!r}"
    if _worse_by(case, result.bound) > (0 if result.bound_is_safe else _gap(case.value)):
        kind = "bound" if result.bound_is_safe else "estimate"
        faults.append(f"{kind}: {result.bound!r}, but {truth}")
    if result.status != OPTIMAL or not points:
        return faults
    gap = _gap(max(abs(case.value), abs(result.objective)))
    for point in points:
        value, radius = evaluate(case.model.objective.expr, point)
        if _worse_by(case, value) > gap + radius:
            return [*faults, f"optimal: at {float(value)!r}, but {truth}"]
    # A point that gains from the tolerance may rightly displace the optimizers.
    gains = _worse_by(case, result.objective) < -gap - 2 * _rounding(case)
    if result.solutions_complete and not gains:
        if not case.complete:
            faults.append("complete: the optimizers form a continuum")
        elif missing := _missing(case, points):
            faults.append(f"complete: {missing[0]} is not among {points}")
    return faults


def judge(case, result):
    """List the wrong claims of a result, each as "kind: detail". An open gap is not wrong."""
    status = str(result.status)
    if status in (INFEASIBLE, UNBOUNDED):
        return [] if status == case.truth else [f"{status}: the model is {case.truth}"]
    # A variable that nothing uses is left out of a solution.
    anywhere = case.optimizers[0] if case.optimizers else case.origins
    points = [anywhere | {v.name: x for v, x in s.items()} for s in result.solutions]
    for point in points:
        if faults := point_faults(case, point):
            return faults
    faults = []
    if status in (OPTIMAL, "feasible") and not points:
        faults.append(f"{status}: there is no point")
    if points:
        value, radius = evaluate(case.model.objective.expr, points[0])
        if abs(result.objective - value) > radius + _gap(value):
            faults.append(f"objective: {result.objective!r}, but the point has {float(value)!r}")
    if case.truth == OPTIMAL:
        faults += _optimum_faults(case, result, points)
    elif case.truth == UNBOUNDED and (status == OPTIMAL or math.isfinite(result.bound)):
        kind = "bound" if result.bound_is_safe else "estimate"
        faults.append(f"{kind}: {status} with {result.bound!r}, but the model is unbounded")
    return faults


def certificate_faults(case, certificate):
    """Verify a certificate, and hold what it proves against the planted points.

    It speaks of the data exactly as rounded, so only a point that meets them exactly refutes it.
    """
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := Path(folder, "proof.json"))
        check = mom.verify(path, case.model)
    if not check.valid:
        return [f"certificate: {check.reason}"]
    for point in case.optimizers:
        exact = all(violation(row, point)[0] <= 0 for row in _rows(case))
        refutes = exact and _pyomo_evaluates(case, point)
        if refutes and (certificate.infeasible or _worse_by(case, check.bound) > 0):
            return [f"certificate: {point} refutes it: {check.reason}"]
    return []
