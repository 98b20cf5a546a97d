"""`real_roots`."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from flint import fmpz_mpoly_ctx, fmpz_mpoly_vec, fmpz_poly
from model_text import printed
from models import model_of
from pytest import approx

import pyomo_mom as mom
from examples import real_roots as example
from pyomo_mom.applications.real_roots.groebner import ideal_of, whole_ring
from pyomo_mom.base.clock import Clock

FREE = (None, None)


def roots_of(model, **options):
    found = mom.real_roots(model, **{"time_limit": 60, **options})
    table = np.array([[point[x] for x in model.x.values()] for point in found.points])
    return found, table[np.lexsort(np.round(table, 7).T[::-1])] if len(table) else table


def cycle(x, y, z):
    return [x * y == z, y * z == x, z * x == y]


def squared(x, y):
    return x**2 + y**2


def katsura(a, b, c, d, e, f):
    u = dict(zip(range(-5, 6), [f, e, d, c, b, a, b, c, d, e, f], strict=True))
    rows = [sum(u[i] * u.get(m - i, 0) for i in u) - u[m] for m in range(5)]
    return [*rows, sum(u.values()) - 1]


# All the roots, in increasing order, and then the rows, the bounds and the domain.
FINITE = {
    "Mevissen 6.2": ([(-1, -1, 1), (-1, 1, -1), (0, 0, 0), (1, -1, -1), (1, 1, 1)], cycle),
    "Mevissen 6.16": ([(0, 0, 0)], lambda x, y, z: [v * (v**2 + 1) == 0 for v in (x, y, z)]),
    "Mevissen 6.17": ([(0, 0)], lambda x, y: [x**2 + y**2 == 0]),
    "the same, turned": ([(2, 1)], lambda x, y: [2 * x**2 + 2 * y**2 - 8 * x - 4 * y + 10 == 0]),
    "an inequality": ([(1, -1, -1), (1, 1, 1)], lambda x, y, z: [*cycle(x, y, z), x >= 0.5]),
    "bounds": ([(0, 0, 0), (1, 1, 1)], cycle, (0, 1)),
    "a double root": ([(-2,), (1,)], lambda x: [(x - 1) ** 2 * (x + 2) == 0]),
    "close roots": ([(1,), (1.00001,)], lambda x: [(x - 1) * (x - 1.00001) == 0]),
    "a far root": ([(-1,), (1,), (1e6,)], lambda x: [(x**2 - 1) * (x - 1e6) == 0]),
    "closer roots": ([(1,), (1 + 2**-36,)], lambda x: [(x - 1) * (x - 1 - 2**-36) == 0]),
    "ten in a row": (
        [(k,) for k in range(10)], lambda x: [math.prod(x - k for k in range(10)) == 0],
    ),
    "an eightfold root": (
        [(1,)], lambda x: [sum(math.comb(8, k) * (-x) ** k for k in range(9)) == 0],
    ),
    "a far point of a complex curve": (
        [(-1.4, 0.7), (248688.3, 45882.3)],
        lambda x, y: [squared(x + 1.4, y - 0.7) * squared(x - 248688.3, y - 45882.3) == 0],
    ),
    "Motzkin's zeros": (
        list(product((-1, 1), repeat=2)),
        lambda x, y: [x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1 == 0],
    ),
    "touching discs": ([(1, 0)], lambda x, y: [squared(x, y) <= 1, squared(x - 2, y) <= 1]),
    "a root to rounding": ([(0.1, 0.2)], lambda x, y: [x == 0.1, y == 0.2, x + y == 0.3]),
    "apart": (
        list(product((-(2**0.5), 2**0.5), (-2, 2))), lambda x, y: [x**2 == 2, y**2 == 4],
    ),
    "irrational": ([(-(2**0.5),), (2**0.5,)], lambda x: [x**4 == 4]),
    "linear": ([(2, 1)], lambda x, y: [x + y == 3, x - y == 1]),
    "a tangent": ([(0, 1)], lambda x, y: [x**2 + y**2 == 1, y >= 1]),
    "a quotient": ([(0.5,), (2,)], lambda x: [x + 1 / x == 2.5]),
    "whole points on a circle": (
        [p for p in product(range(-5, 6), repeat=2) if p[0] ** 2 + p[1] ** 2 == 25],
        lambda x, y: [x**2 + y**2 == 25], FREE, pyo.Integers,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FINITE)
def test_all_the_roots(name):
    expected, *system = FINITE[name]
    found, table = roots_of(model_of(None, *system))
    assert found.complete and found.finite and found.certificate is None, found
    assert table == approx(np.array(expected), rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("name", ["Mevissen 6.16", "Mevissen 6.17"])
def test_the_real_radical_of_the_origin_is_generated_by_the_variables(name):
    model = model_of(None, FINITE[name][1])
    assert sorted(map(str, mom.real_roots(model).radical)) == [x.name for x in model.x.values()]


def test_the_radical_has_the_same_roots_and_no_multiple_one():
    model = model_of(None, lambda x, y: [(x**2 + y**2 - 2) ** 2 == 0, (x - y) * (x**2 + 1) == 0])
    found = mom.real_roots(model)
    model.rows.deactivate()
    model.radical = pyo.Constraint(range(2), rule=lambda _, k: found.radical[k] == 0)
    assert sorted(g.polynomial_degree() for g in found.radical) == [1, 2]
    assert roots_of(model)[1] == approx(np.array([[-1, -1], [1, 1]]))


def test_the_roots_are_the_nearest_floats_and_are_printed():
    found, table = roots_of(model_of(None, lambda x, y: [x**2 == 2, y**3 + y == 2 * x**2 - 2]))
    assert table.tolist() == [[-math.sqrt(2), 1], [math.sqrt(2), 1]]
    assert "point 2   x[0] = 1.4142136, x[1] = 1" in repr(found)
    assert roots_of(model_of(None, cycle))[1].tolist() == [*map(list, FINITE["Mevissen 6.2"][0])]


def test_katsura():
    model = model_of(None, lambda a, b, c, d, e, f: [g == 0 for g in katsura(a, b, c, d, e, f)])
    found, table = roots_of(model)
    assert found.complete and len(np.unique(table.round(6), axis=0)) == len(table) == 16
    assert np.abs(katsura(*table.T)).max() < 1e-14
    for point in found.points:
        for x, value in point.items():
            x.value = value
        assert max(abs(pyo.value(g)) for g in found.radical) < 1e-9


EMPTY = {
    "a circle and a hyperbola": lambda x, y: [x**2 + y**2 == 1, x * y == 1],
    "nearly a root": lambda x: [x**2 + 1e-10 == 0],
    "parallel parabolas": lambda x, y: [y == x**2, y == x**2 + 1],
    "an inequality": lambda x, y, z: [*cycle(x, y, z), x + y + z >= 3.5],
    "a root at infinity": lambda x, y: [x**2 + (x * y - 1) ** 2 == 0],
}


@pytest.mark.parametrize("name", EMPTY)
def test_no_root_gives_a_certificate(name, tmp_path):
    model = model_of(None, EMPTY[name])
    found, _ = roots_of(model)
    assert (found.points, found.complete, found.radical) == ([], True, [1])
    found.certificate.save(tmp_path / "none.json")
    assert mom.verify(tmp_path / "none.json", model).infeasible


CURVES = {
    "a circle": lambda x, y: [x**2 + y**2 == 1],
    "a line and a point": lambda x, y: [(x - y) * (x - 1) == 0, (x - y) * (y + 1) == 0],
    "a double line": lambda x, y: [(x - y) ** 2 == 0],
    "a small circle": lambda x, y: [x**2 + y**2 == 1e-8],
    "a point and a far circle": lambda x, y: [
        (squared(x - 8e5, y + 2e5) - 0.01) * line == 0 for line in (x - 1, y - 2)
    ],
    "a point and a far branch": lambda x, y: [y**2 == x**2 * (x - 1e9)],
    "a short, far segment": lambda x, y: [x == y, (x - 1e6) * (x - 1e6 - 1e-6) <= 0],
    "an interval": lambda x: [x**2 <= 1],
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_reported_as_such(name):
    found, _ = roots_of(model_of(None, CURVES[name]))
    assert (found.finite, found.complete, found.radical) == (False, False, None)
    assert "curve" in found.message and found.points


def test_an_order_too_low_for_the_rank_condition_is_not_complete():
    found, _ = roots_of(model_of(None, cycle), order=1)
    assert (found.complete, found.finite, found.radical) == (False, None, None)


def test_the_rank_condition_holds_at_a_high_enough_order():
    found, table = roots_of(model_of(None, cycle), order=4)
    assert found.complete and found.order == 4 and len(table) == 5


def test_the_endless_solutions_of_pells_equation_are_not_complete():
    found, (*table,) = roots_of(
        model_of(None, lambda x, y: [x**2 - 2 * y**2 == 1], FREE, pyo.Integers)
    )
    assert not found.complete and table and all(x**2 - 2 * y**2 == 1 for x, y in table)


@pytest.mark.parametrize("seed", range(8))
def test_random_curves_meet_where_their_resultant_says(seed):
    rng, ring = np.random.default_rng(seed), fmpz_mpoly_ctx.get(("x", "y"), "lex")
    powers = [(i, j) for i in range(4) for j in range(4 - i)]
    sizes = rng.integers(1, 10, (2, len(powers))) * rng.choice(
        [-1, 1, -1, 1, 1000], (2, len(powers))
    )

    def curves(x, y):
        return [
            sum(int(c) * x**i * y**j for c, (i, j) in zip(own, powers, strict=True))
            for own in sizes
        ]

    first, second = curves(*ring.gens())
    terms = first.resultant(second, "y").to_dict()
    resultant = fmpz_poly([terms.get((k, 0), 0) for k in range(10)])
    expected = sorted(float(x.real) for x, _ in resultant.complex_roots() if x.imag == 0)
    found, table = roots_of(model_of(None, lambda x, y: [g == 0 for g in curves(x, y)]))
    assert found.complete and sorted(table[:, 0]) == approx(expected, 1e-12)


def test_the_basis_is_flints_own():
    ring = whole_ring(4)
    a, b, c, d = ring.gens()
    rows = [a * b - c * d + 2 * a, a**2 * c - 3 * b + d, b * c * d - a + 1, a + b**2 - 5 * c * d]
    expected = fmpz_mpoly_vec(rows, ring).buchberger_naive().autoreduction()
    assert sorted(map(str, ideal_of(ring, rows, Clock()).basis)) == sorted(map(str, expected))


def test_the_objective_is_ignored_and_the_model_is_left_alone():
    model = model_of(lambda x, y, z: pyo.sin(x), cycle)
    before = printed(model)
    assert len(mom.real_roots(model).points) == 5
    assert printed(model) == before


def test_limits_and_bad_input():
    for limit in ("time_limit", "memory_limit"):
        found, _ = roots_of(model_of(None, cycle), order=4, **{limit: 1e-9})
        assert not found.complete and limit in found.message
    with pytest.raises(mom.ModelError, match="Expected a Pyomo"):
        mom.real_roots([])
    with pytest.raises(mom.NonPolynomialError, match=r"rows\[1\]"):
        mom.real_roots(model_of(None, lambda x: [pyo.exp(x) == 2]))


def test_the_example():
    """3, 4 and 5 make a right angle, and the arm's reach is 7."""
    found = example.main()
    poses = {target: [list(p.values()) for p in r.points] for target, r in found.items()}
    assert np.array(poses[5, 0]) == approx(np.array([[3.2, -2.4], [3.2, 2.4]]))
    assert poses[7, 0] == [[4, 0]]
    assert math.hypot(6, 4) > 7 and found[6, 4].certificate.infeasible
    assert all(roots.complete for roots in found.values())


@pytest.mark.parametrize("unit", [math.pi, math.e, 2**0.5 * 1e-7])
def test_rounding_takes_no_lattice_point_from_a_line(unit):
    m = model_of(None, lambda x, y: [unit * x + unit * y == 61 * unit], (0, 61), pyo.Integers)
    found = mom.real_roots(m, time_limit=20)
    assert found.complete and [p[m.x[0]] for p in found.points] == list(range(62))


def test_rounding_takes_no_root_from_a_redundant_equality_or_an_inequality():
    roots = math.pi * np.arange(1, 4)
    for more in (lambda x, y: math.e * y == math.e * math.pi * x, lambda x, y: y <= roots[2]):
        m = model_of(
            None,
            lambda x, y: [(x - 1) * (x - 2) * (x - 3) == 0, y == math.pi * x, more(x, y)],  # noqa: B023
        )
        found = mom.real_roots(m, time_limit=20)
        assert found.complete and [p[m.x[1]] for p in found.points] == approx(roots)


def test_a_double_root_that_rounding_has_made_complex_is_no_complete_list():
    square = math.nextafter(math.pi**2, 10)
    m = model_of(None, lambda x: [x**2 - 2 * math.pi * x + square == 0])
    found = mom.real_roots(m, time_limit=20)
    assert [p[m.x[0]] for p in found.points] == approx([math.pi]) and not found.complete
    assert "Fractions" in found.message
