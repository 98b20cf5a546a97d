"""`representing_measure`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from models import model_of
from pytest import approx

import pyomo_mom as mom
from examples import quadrature

FREE = (None, None)


def powers(*values):
    return lambda x: [(x**k, value) for k, value in enumerate(values, 1)]


def ask(moments, support=None, bounds=FREE, within=pyo.Reals, **options):
    """The answer, and the model whose variables it is about."""
    arity = {1: lambda x: [], 2: lambda x, y: []}[moments.__code__.co_argcount]
    model = model_of(None, support or arity, bounds, within)
    options = {"time_limit": 60, **options}
    return mom.representing_measure(moments(*model.x.values()), model.rows, **options), model


def atoms_of(found, model):
    weights = np.array([weight for weight, _ in found.atoms])
    return weights, np.array([[point[x] for _, point in found.atoms] for x in model.x.values()])


# The moments, the support, the bounds and the domain.
EXIST = {
    "a Gaussian's": (powers(0, 1, 0, 3, 0, 15),),
    "uniform": (powers(*(1 / k for k in range(2, 10))), lambda x: [x >= 0, x <= 1]),
    "exponential": (powers(1, 2, 6, 24), None, (0, None)),
    "far from zero": (powers(1000, 1000**2 + 1),),
    "tiny": (powers(0, 1e-12, 0, 3e-24),),
    "with gaps": (lambda x: [(x, 1), (x**4, 20)],),
    "a mass": (lambda x: [(1 + 0 * x, 3), (x, 3), (x**2, 6)],),
    "a circle": (lambda x, y: [(x, 0), (y, 0), (x * y, 0.25)], lambda x, y: [x**2 + y**2 == 1]),
    "a die": (powers(3.5, 91 / 6), None, (1, 6), pyo.Integers),
    "two coins": (lambda x, y: [(x, 0.5), (y, 0.5), (x * y, 0.1)], None, FREE, pyo.Binary),
}


@pytest.mark.parametrize("name", EXIST)
def test_the_atoms_have_the_moments(name):
    found, model = ask(*EXIST[name])
    assert found.exists is True and found.polynomial is None, found
    weights, atoms = atoms_of(found, model)
    assert (weights > 0).all() and weights.sum() == approx(3 if name == "a mass" else 1)
    for values, wanted in EXIST[name][0](*atoms):
        assert abs(weights @ values - wanted) <= 1e-9 * max(weights @ abs(values), 1e-15)
    for _, point in found.atoms:
        for x, value in point.items():
            assert value in x.domain and (x.lb or -np.inf) <= value <= (x.ub or np.inf)
            x.value = value
        assert all(row.slack() >= -1e-9 for row in model.rows.values())


def test_a_flat_sequence_gives_its_one_measure():
    weights, atoms = np.array([0.2, 0.5, 0.3]), np.array([[-1, 0.5, 2], [1, -2, 0]])
    degrees = [(i, j) for i in range(5) for j in range(5 - i)]
    means = {(i, j): weights @ (atoms[0] ** i * atoms[1] ** j) for i, j in degrees}
    found = atoms_of(*ask(lambda x, y: [(x**i * y**j, means[i, j]) for i, j in degrees]))
    assert found[0] == approx(weights, abs=1e-7) and found[1] == approx(atoms, abs=1e-7)


NONE = {
    "a negative variance": (powers(1, 0.5),),
    "too wide for the interval": (powers(0.5, 0.6), lambda x: [x >= 0, x <= 1]),
    "a negative mean": (powers(-1), None, (0, None)),
    "kurtosis below one": (powers(0, 1, 0, 0.99),),
    "a circle": (lambda x, y: [(x * y, 0.6)], lambda x, y: [x**2 + y**2 == 1]),
    "too narrow for integers": (powers(0.5, 0.4), None, (-3, 3), pyo.Integers),
    "two values for one moment": (lambda x: [(x, 0), (2 * x, 1)],),
}


@pytest.mark.parametrize("name", NONE)
def test_no_measure_gives_a_polynomial_with_a_negative_integral(name, tmp_path):
    found, model = ask(*NONE[name])
    assert found.exists is False and found.atoms is None and found.integral < 0, found
    model.cost = pyo.Objective(expr=found.polynomial)
    found.certificate.save(tmp_path / "proof.json")
    check = mom.verify(tmp_path / "proof.json", model)
    assert check.valid and check.bound >= 0


def test_the_integral_is_that_of_the_polynomial():
    """The signed measure 2δ₁ - (δ₀ + δ₂)/2 has the mean 1 and the variance -1."""
    found, model = ask(powers(1, 0))
    total = 0
    for model.x[0].value, weight in [(0, -0.5), (1, 2), (2, -0.5)]:
        total += weight * pyo.value(found.polynomial)
    assert total == approx(found.integral)


@pytest.mark.parametrize("moments", [powers(0, 0, 0, 1), powers(1, 1, 1, 2)])
def test_a_limit_of_moments_has_no_measure(moments):
    """The variance is zero, and the fourth moment comes from mass on its way to infinity."""
    assert ask(moments)[0].exists is not True


def test_a_moment_may_be_a_param_and_the_answer_is_printed():
    m = model_of(lambda x: x)
    m.mean = pyo.Param(initialize=2, mutable=True)
    found = mom.representing_measure([(m.x[0], m.mean), (m.x[0] ** 2, m.mean**2)])
    assert "weight 1 at x[0] = 2" in repr(found)


def test_limits_and_bad_input():
    found, model = ask(powers(0, 1), time_limit=1e-9)
    assert found.exists is None and "time_limit" in found.message
    x, before = model.x[0], printed(model)
    for moments, words in [
        ([x], "not a list of pairs"),
        ([(x, np.nan)], "finite number"),
        ([(x, x)], "finite number"),
        ([], "no free variable"),
        ([(1, -1), (x, 0)], "mass -1"),
        ([(1 / x, 1)], "only polynomials"),
    ]:
        with pytest.raises(mom.ModelError, match=words):
            mom.representing_measure(moments)
    with pytest.raises(mom.ModelError, match="`support` holds"):
        mom.representing_measure([(x, 0)], support=[x])
    assert printed(model) == before


def test_the_example():
    rule, none = quadrature.main()
    w, x, y = np.array(rule).T
    assert (x**2 + y**2).max() <= 1 + 1e-9
    assert [w.sum(), w @ x**2, w @ (x * y) ** 2] == approx(np.pi / np.array([1, 4, 24]))
    assert none.exists is False


@pytest.mark.parametrize(
    ("bounds", "moments"),
    [
        ((-1e4, 1e4), lambda x, y: [(x**4 + y**4, -1)]),
        ((-1e3, 1e9), lambda x, y: [(x**4 + y**4, -1)]),
        ((-1e4, 1e4), lambda x, y: [(x**4 + y**4, 0), (x**2 * y**2, 1)]),
        ((None, None), lambda x, y: [(x**4 + y**4, -1e-20)]),
    ],
)
def test_neither_wide_bounds_nor_small_units_buy_a_measure(bounds, moments):
    m = model_of(lambda x, y: x + y, bounds=bounds)
    assert not mom.representing_measure(moments(*m.x.values()), order=2).exists
    assert mom.representing_measure([(m.x[0] ** 2, 1), (m.x[1] ** 2, 4)]).exists
