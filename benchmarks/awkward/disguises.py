"""Writes a base model in Pyomo, under random changes that keep its answer."""

import math
from collections import Counter
from fractions import Fraction

import pyomo.environ as pyo

from .arithmetic import NotPolynomial, evaluate, expand
from .cases import OPTIMAL, UNBOUNDED, Case

CHANCES = {
    "offsets": 0.3,
    "variable units": 0.25,
    "row units": 0.25,
    "objective units": 0.2,
    "multiplied out": 0.4,
    "huge bounds": 0.15,
    "repeated row": 0.1,
    "bad start": 0.25,
    "maximize": 0.4,
}
MOST_BLUR = 1e-2  # An expression keeps its brackets if rounding would blur more of its unit.


def _unit(rng):
    return rng.choice([1, 1, 2.5, 3]) * 10.0 ** rng.randint(-12, 12)


def _float(value, towards=None):
    """Round to the nearest float, or in the direction of `towards`."""
    rounded = float(value)
    if towards is not None and rounded != value and (rounded < value) == (towards > 0):
        return math.nextafter(rounded, towards)
    return rounded


class _Axis:
    """Ties a base variable x to a model's variable u by x = scale·u - offset."""

    def __init__(self, variable, rng, chosen):
        self.variable, self.scale, self.offset = variable, 1, 0
        if "offsets" in chosen and variable.length >= 1 and rng.random() < 0.8:
            self.offset = rng.choice([-1, 1]) * rng.choice([1, 1, 0.37]) * 10 ** rng.randint(2, 6)
            if variable.integer or rng.random() < 0.6:
                self.offset = round(self.offset)
            else:
                self.offset += 0.1
        if "variable units" in chosen and not variable.integer and rng.random() < 0.8:
            self.scale = _unit(rng)

    def image(self, x):
        return (Fraction(x) + Fraction(self.offset)) / Fraction(self.scale)

    def rounded(self, x, towards=None):
        if x is None:
            return None
        u = self.image(x)
        return int(u) if self.variable.integer and u.denominator == 1 else _float(u, towards)

    def declare(self, model, name, rng, chosen):
        """Add u to the model, and return x as an expression."""
        v = self.variable
        lower, upper, start = v.lower, v.upper, self.rounded(v.start)
        if "huge bounds" in chosen and v.values is None:
            huge = 10 ** rng.choice([9, 12, 15, 20, 30]) * max(1, v.length)
            lower, upper = -huge if lower is None else lower, huge if upper is None else upper
        if "bad start" in chosen:
            near = self.rounded(rng.uniform(-9, 9) * v.length)
            start = rng.choice([0, 1e-8, 1e9, -1e15, near, near, self.rounded(v.lower)])
        domain = pyo.Integers if v.integer else pyo.Reals
        if v.values is not None:
            domain = pyo.Set(initialize=[self.rounded(x) for x in v.values])
            model.add_component(f"{name}_values", domain)
        bounds = self.rounded(lower, -math.inf), self.rounded(upper, math.inf)
        u = pyo.Var(domain=domain, bounds=bounds)
        model.add_component(name, u)
        u.set_value(start, skip_validation=True)
        return self.scale * u - self.offset


def _multiplied_out(expr, model, point, unit):
    """Expand exactly and round each coefficient once. Give None if that fails or blurs."""
    try:
        terms = expand(expr)
    except NotPolynomial:
        return None
    if not any(c for monomial, c in terms.items() if monomial):
        return None
    expanded = sum(
        float(c) * math.prod(model.component(n) ** k for n, k in Counter(monomial).items())
        for monomial, c in terms.items()
        if c
    )
    return expanded if evaluate(expanded, point).radius <= MOST_BLUR * unit else None


def disguise(base, rng):
    """Build the case of a base model, with each disguise drawn by its own chance."""
    chosen = [name for name, chance in CHANCES.items() if rng.random() < chance]
    if base.truth == UNBOUNDED and "huge bounds" in chosen:
        chosen.remove("huge bounds")
    model = pyo.ConcreteModel()
    axes = {f"x{i}": _Axis(v, rng, chosen) for i, v in enumerate(base.variables)}
    x = [axis.declare(model, name, rng, chosen) for name, axis in axes.items()]
    typical = base.optimizers[0] if base.optimizers else [0] * len(x)
    exact, lengths, units = {}, {}, {}
    for (name, axis), value in zip(axes.items(), typical, strict=True):
        exact[name] = axis.image(value)
        lengths[name] = max(axis.variable.length, abs(float(value))) / axis.scale

    def expanded(expr, unit):
        return _multiplied_out(expr, model, exact, unit) if "multiplied out" in chosen else None

    rows = list(base.rows(*x))
    factors = [_unit(rng) if "row units" in chosen else 1 for _ in rows]
    if "repeated row" in chosen and rows:
        k = rng.randrange(len(rows))
        rows.append(rows[k])
        factors.append(factors[k] * rng.choice([1, 3, 0.1, math.pi]))
    for i, ((left, sense, right), factor) in enumerate(zip(rows, factors, strict=True)):
        units[f"row{i}"] = unit = factor * base.row_unit
        body = expanded(factor * (left - right), unit)
        left, right = (factor * left, factor * right) if body is None else (body, 0)
        row = left == right if sense == "==" else left <= right if sense == "<=" else left >= right
        model.add_component(f"row{i}", pyo.Constraint(expr=row))

    units["objective"] = unit = _unit(rng) if "objective units" in chosen else 1
    sign = -1 if "maximize" in chosen else 1
    cost = sign * unit * base.objective(*x)
    body = expanded(cost, unit)
    model.objective = pyo.Objective(expr=cost if body is None else body, sense=sign)
    return Case(
        model=model,
        truth=base.truth,
        value=evaluate(cost, exact).value if base.truth == OPTIMAL else None,
        optimizers=[
            {name: axis.rounded(v) for (name, axis), v in zip(axes.items(), point, strict=True)}
            for point in base.optimizers
        ],
        complete=base.complete,
        origins={name: axis.rounded(0) for name, axis in axes.items()},
        lengths=lengths,
        units=units,
        disguises=chosen,
    )
