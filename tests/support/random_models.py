"""Random polynomials in four variables, and models of them."""

import math

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st
from models import model_of

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def polynomial(rng, degree, count):
    """A function of four variables, with whole coefficients."""
    terms = [
        (int(rng.choice([-3, -2, -1, 1, 2, 3])), rng.integers(0, 4, rng.integers(1, degree + 1)))
        for _ in range(count)
    ]
    return lambda x: sum(c * math.prod(x[i] for i in monomial) for c, monomial in terms)


def model_with(objective, rows, bounds, within, sense=pyo.minimize):
    return model_of(
        lambda a, b, c, d: objective((a, b, c, d)),
        lambda *x: [(low, row(x), high) for low, row, high in rows],
        bounds,
        within,
        sense,
    )
