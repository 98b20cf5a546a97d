"""Recognition of convex sides, and that their tangents never cut off a feasible point."""

import numpy as np
import pytest
from models import model_of
from pyomo.environ import Binary, Reals, cos, exp, log, sqrt
from scipy import sparse
from trees import state_of

from pyomo_mom.algebra.convexity.recognition import convex_part
from pyomo_mom.algebra.convexity.semidefinite import diagonal_minorant
from pyomo_mom.algebra.convexity.unexpanded import unexpanded

FREE, POSITIVE, BOX = (None, None), (0.1, 5), (-3, 3)

CONVEX = {
    "quadratic": (lambda x, y: x * x + 1.9 * x * y + y * y, None, FREE),
    "singular": (lambda x, y, z: (0.1 * x - 0.3 * y + 0.7 * z) ** 2, None, FREE),
    "ball": (lambda x, y: x + y, lambda x, y: [(x - 0.3) ** 2 + y**2 <= 4], FREE),
    "definition": (lambda x, y, t: t**2 + t, lambda x, y, t: [t == x**2 + y**4], (0, None)),
    "curved on the box": (lambda x, y: x**4 - x**2 + x * y + y**3, None, (1, 2)),
    "cone": (lambda x, y, t: t - x, lambda x, y, t: [x**2 + y**2 + 1 <= t**2], POSITIVE),
    "rotated cone": (lambda x, y, z: y + z - x, lambda x, y, z: [x**2 <= 3 * y * z], POSITIVE),
    "product": (lambda x, y, z: x + y + z, lambda x, y, z: [x * y * z**2 >= 2], POSITIVE),
    "norm": (lambda x, y: sqrt((x - 0.3) ** 2 + (y + 0.7) ** 2) + x / 2, None, BOX),
    "abs": (lambda x, y: abs(x - y) + abs(x + 2 * y - 1) + x * x, None, BOX),
    "exp of convex": (lambda x, y: exp(x**2 + y**2) - x, None, BOX),
    "log of concave": (lambda x, y: x - log(20 - x**2 - y**2), None, BOX),
    "nested": (lambda x, y: exp(exp(x) + exp(-y)) - x + y, None, (-1, 1)),
    "entropy": (lambda x, y: x * log(x) + y * log(y), lambda x, y: [x + y == 1], POSITIVE),
    "quotient": (lambda x, y: x**2 / y + y - x, None, [BOX, POSITIVE]),
    "inverse powers": (lambda x, y: x + y + 1 / x**3 + 2 / (x * y), None, POSITIVE),
    "Cobb-Douglas": (lambda x, y: x + y - 5 * x**0.3 * y**0.7 + x**1.5, None, POSITIVE),
    "root of concave": (lambda x, y: x - sqrt(20 - x**2 - y**2), None, BOX),
}

ONLY_AS_WRITTEN = {
    "even power": (lambda x, y: (x - 2 * y + 1) ** 4 + x, None, FREE),
    "square of convex": (lambda x, y: (x**2 + (y - 1) ** 2) ** 2 + x, None, FREE),
}

NOT_CONVEX = {
    "saddle": (lambda x, y: x * x + 2.001 * x * y + y * y, None, BOX),
    "odd power": (lambda x, y: x**3 + y**2, None, BOX),
    "outside a ball": (lambda x, y: x + 2 * y, lambda x, y: [x**2 + y**2 >= 1], BOX),
    "both nappes": (lambda x, y, t: x + t**2, lambda x, y, t: [x**2 + y**2 + 1 <= t**2], BOX),
    "pressed both ways": (
        lambda x, y, t: (t - 1) ** 2 + x,
        lambda x, y, t: [t == x**2 + y**2],
        BOX,
    ),
    "product at most": (lambda x, y: -x - y, lambda x, y: [x * y <= 2], POSITIVE),
    "degree over one": (lambda x, y: x + y - x**0.6 * y**0.7, None, POSITIVE),
    "root of no norm": (lambda x, y: sqrt(x**2 + y**2 - 1) - x / 2, None, (1, 3)),
    "concave cost": (lambda x, y: log(x) + sqrt(y) - x - y, None, POSITIVE),
    "largest norm": (lambda x, y: x - sqrt(x**2 + y**2), None, BOX),
    "pole": (lambda x, y: 1 / x + y**2, lambda x, y: [x**2 + y >= 4], BOX),
    "cosine": (lambda x, y: cos(x) + y**2, None, BOX),
}


def problems(case):
    statement = state_of(model_of(*case)).statement
    return statement, statement.expand(np.zeros(statement.polynomials.n)), unexpanded(statement)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_model_is_recognized(name):
    _, expanded, written = problems(CONVEX[name])
    assert convex_part(expanded).complete
    assert convex_part(written).complete


@pytest.mark.parametrize("name", ONLY_AS_WRITTEN)
def test_brackets_show_what_expanding_hides(name):
    assert convex_part(problems(ONLY_AS_WRITTEN[name])[2]).complete


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_a_model_that_is_not_convex_is_not_called_so(name):
    assert not any(convex_part(problem).complete for problem in problems(NOT_CONVEX[name])[1:])


def test_discrete_variables_do_not_count():
    model = model_of(
        lambda x, b: exp(x) - 2 * x + b, lambda x, b: [x**2 <= b], BOX, [Reals, Binary]
    )
    assert convex_part(state_of(model).problem).complete


@pytest.mark.parametrize("name", [*CONVEX, *ONLY_AS_WRITTEN, *NOT_CONVEX])
def test_no_tangent_cuts_off_a_feasible_point(name):
    statement, *forms = problems({**CONVEX, **ONLY_AS_WRITTEN, **NOT_CONVEX}[name])
    factored, rng = statement.polynomials, np.random.default_rng(0)
    lower, upper = statement.domains.lower.clip(-3, 3), statement.domains.upper.clip(-3, 5)
    symbols = np.array([factored.values(rng.uniform(lower, upper)) for _ in range(50)])
    for problem in forms:
        points, part = symbols[:, : problem.n], convex_part(problem)
        values = problem.polynomials.at_points(points)[0]
        ends = np.array([np.append(0, side) for side in (problem.lower, problem.upper)])
        sides, own = part.sides, part.sides.sources <= len(problem.rows)
        sources, signs = sides.sources[own], sides.signs[own]
        excess = np.zeros((len(points), len(sides)))
        excess[:, own] = signs * (values[:, sources] - ends[(signs > 0) * 1, sources])
        known = (excess <= 1e-9) | (sides.sources == 0)
        most = np.where(sides.sources == 0, excess, 0.0)
        for at in (*points[:2], rng.uniform(points.min(axis=0), points.max(axis=0))):
            tangents = sides.tangents(at)
            cuts = points @ tangents.slopes.T + tangents.constants(
                *np.sort(points, axis=0)[[0, -1]]
            )
            assert (cuts <= most + 1e-9 * (1 + abs(most)))[known].all()
        if part.has_objective:
            assert sides.tangents(points[0]).values[0] == pytest.approx(values[0, 0])


def test_the_tangent_of_a_cone_is_taken_of_its_norm():
    """At (3, 4, 1), outside the cone, the row's own gradient would cut off (0, 0, 0)."""
    _, problem, _ = problems((None, lambda x, y, t: [x**2 + y**2 <= t**2], (0, 9)))
    tangents = convex_part(problem).sides.tangents(np.array([3.0, 4.0, 1.0]))
    assert tangents.slopes.toarray()[1] == pytest.approx([0.6, 0.8, -1])
    assert tangents.values[1] == pytest.approx(4)


def test_a_kink_at_the_end_of_a_range_has_the_slope_from_within():
    _, problem, _ = problems((lambda x: -abs(x), None, (0, 5)))
    tangents = convex_part(problem).sides.tangents(np.zeros(2))
    assert (tangents.slopes @ np.array([5.0, 5.0]) + tangents.values <= 0).all()


@pytest.mark.parametrize("n", [3, 40, 400])
def test_the_minorant_brackets_the_least_eigenvalue(n):
    """The square of the path's Laplacian is singular, and far from diagonally dominant."""
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    singular, unit = (steps.T @ steps) @ (steps.T @ steps), sparse.eye_array(n)
    for shift in (0.0, 1e-3):
        matrix = sparse.csr_array(singular + shift * unit)
        least = diagonal_minorant(matrix)
        assert (least > shift / 10 - 1e-10).all()
        assert np.linalg.eigvalsh(matrix.toarray() - np.diag(least))[0] > -1e-14
    assert (diagonal_minorant(sparse.csr_array(singular - 1e-6 * unit)) == -np.inf).all()


def test_exact_data_leave_no_deficit():
    matrix = sparse.csr_array(np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, -1]]))
    assert diagonal_minorant(matrix).tolist() == [0, 0, -np.inf]
