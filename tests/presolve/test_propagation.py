"""Propagation tightens bounds, and never cuts off a feasible point."""

import numpy as np
import pytest

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.presolve.propagation import Propagator


def tightened(objective, rows, sides, box, integer=None, cutoff=np.inf):
    domains = Domains.box(*np.array(box, float), integer)
    problem = Problem(objective, rows, *np.array(sides, float), domains)
    return Propagator(problem).tighten(domains, cutoff)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_planted_point_is_kept(scale):
    rng = np.random.default_rng(0)

    def polynomial():
        return {tuple(rng.integers(0, 4, rng.integers(4))): rng.normal() for _ in range(3)}

    def around(centre, size):
        room = rng.choice([0, 0.1, 3, np.inf], (2, len(centre))) * size
        return centre - room[0], centre + room[1]

    for _ in range(400):
        integer = rng.random(4) < 0.3
        point = scale * rng.normal(size=4) * (rng.random(4) < 0.8)
        point[integer] = point[integer].round()
        objective = Polynomials.of([polynomial()])
        rows = Polynomials.of(polynomial() for _ in range(3))
        sides, box = around(rows(point), 1), around(point, scale)
        found = tightened(objective, rows, sides, box, integer, objective(point)[0])
        assert found is not None
        assert (found.lower <= point).all()
        assert (point <= found.upper).all()


def test_a_shifted_disc_gets_its_exact_box():
    disc = Polynomials.of([{(0, 0): 1.0, (0,): -2.0, (1, 1): 1.0}])  # (x - 1)² + y² - 1
    found = tightened(Polynomials.of([{}]), disc, [[-np.inf], [3]], [[-np.inf] * 2, [np.inf] * 2])
    assert [*found.lower, *found.upper] == pytest.approx([-1, -2, 3, 2], abs=1e-6)


def test_a_cutoff_bounds_the_variables_or_empties_the_box():
    parts = Polynomials.of([{(0,): 1.0}]), Polynomials.of([{(0, 1): 1.0}]), [[6], [np.inf]]
    box = [[0, 0], [9, 3]]
    found = tightened(*parts, box, cutoff=4)
    assert [*found.lower, *found.upper] == pytest.approx([2, 1.5, 4, 3], abs=1e-6)
    assert tightened(*parts, box, cutoff=1.9) is None
