"""Each function in ball arithmetic, and random ranges to try it on."""

import math

import numpy as np
from flint import arb, arb_series, ctx

from pyomo_mom.algebra.functions import FUNCTIONS
from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.exponential import Exponential
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.functions.power import Power, Root
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.functions.steps import IsNonnegative

BITS = 1500
"""Enough for sinh u = (exp u - exp -u)/2 near the least float."""

EVERY = [
    *FUNCTIONS,
    *(NegativeEntropy(), IdentityFunction(), Reciprocal(), IsNonnegative(), Root(1 / 3)),
    *(Exponential(base) for base in (0.3, 10.0)),
    *(Power(exponent) for exponent in (-2.7, -0.01, 0.001, 0.6, 1.3, 2.5, 3.9, 40.5)),
]
SMOOTH = [function for function in EVERY if not function.whole]

_FORMULAS = {
    "exp": lambda f, u: (u if f.base is None else u * arb(f.base).log()).exp(),
    "log10": lambda f, u: u.log() / arb(10).log(),
    "xlogx": lambda f, u: u * u.log(),
    "power": lambda f, u: (u.log() * arb(f.exponent)).exp(),
    "sqrt": lambda f, u: (u.log() / round(1 / f.exponent)).exp(),
    "identity": lambda f, u: u,
    "reciprocal": lambda f, u: 1 / u,
    "abs": lambda f, u: u if u[0] >= 0 else -u,
    "sinh": lambda f, u: (u.exp() - (-u).exp()) / 2,
    "cosh": lambda f, u: (u.exp() + (-u).exp()) / 2,
    "tanh": lambda f, u: 1 - 2 / ((2 * u).exp() + 1) if u[0] > 0 else 2 / ((-2 * u).exp() + 1) - 1,
    "asinh": lambda f, u: (
        (1 if u[0] > 0 else -1) * ((u if u[0] > 0 else -u) + (u * u + 1).sqrt()).log()
    ),
    "acosh": lambda f, u: (u + (u * u - 1).sqrt()).log(),
    "atanh": lambda f, u: ((1 + u) / (1 - u)).log() / 2,
    "floor": lambda f, u: arb_series([u[0].floor()]),
    "ceil": lambda f, u: arb_series([u[0].ceil()]),
    "nonnegative": lambda f, u: arb_series([int(u[0] >= 0)]),
}


def precisely():
    return ctx.workprec(BITS)


def derivatives(function, u, count=1):
    """Enclose f and its first derivatives at u, from Taylor's series. None where f has none."""
    formula = _FORMULAS.get(function.name, lambda f, u: getattr(u, f.name)())
    try:
        series = formula(function, arb_series([arb(u), 1], prec=max(count, 2)))
    except (ValueError, ZeroDivisionError):
        return None
    balls = [series[k] * math.factorial(k) for k in range(count)]
    return balls if all(ball.is_finite() for ball in balls) else None


def random_ranges(function, rng, count):
    """Draw ranges in the domain: plain, tiny, huge, infinite, and at or near special points."""
    special = [0.0, 0.0, 1.0, -1.0, 1 / math.e, math.pi / 2, -math.pi, 7.5 * math.pi, 710.0, -745.0]

    def sizes(least, most):
        return rng.choice([-1, 1], count) * 10 ** rng.uniform(least, most, count)

    def mixed(*options):
        return np.choose(rng.integers(len(options), size=count), options)

    near = rng.choice(special, count)
    plain = rng.uniform(-1, 1, count), rng.uniform(-8, 8, count)
    first = mixed(
        *plain, near, near + sizes(-16, 0), sizes(-3, 3), sizes(-20, 20), sizes(-300, 300)
    )
    widths = sizes(-1, 1), sizes(-8, 3), first * sizes(-16, 0), sizes(-20, 20), sizes(-300, 300)
    second = first + mixed(*widths, sizes(-1, 1), np.inf * sizes(0, 1))
    lower, upper = np.clip(np.sort([first, second], axis=0), *function.domain)
    lower[0], upper[0] = function.domain
    return lower[lower < upper] + 0.0, upper[lower < upper] + 0.0


def random_points(lower, upper, rng, count):
    """Draw points of a range: its ends, and some spread over it, near its ends and near zero."""
    low, high = max(lower, min(-1e300, upper)), min(upper, max(1e300, lower))
    shares = rng.random(count)
    steps = 10 ** rng.uniform(-12, 2, count)
    spread = [low * (1 - shares) + high * shares, low + steps, high - steps, steps, -steps]
    chosen = np.choose(rng.choice(5, count, p=[0.6, 0.1, 0.1, 0.1, 0.1]), spread)
    return sorted({low, high, *np.clip(chosen, low, high).tolist()})
