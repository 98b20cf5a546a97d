"""The certificate of a solve: what it proves, its multipliers, and its file."""

import copy
import itertools
import json
import math
import os
import stat
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from models import model_of
from proofs import GONE, assert_refused, edited, verdict
from pytest import approx

import pyomo_mom as mom
from benchmarks import certificates as benchmark
from benchmarks import families
from examples import certificate as example
from examples import local_versus_global
from pyomo_mom.certify import candidates

MAX, INTEGERS, BINARY = pyo.maximize, pyo.Integers, pyo.Binary


def solve(model, **options):
    return mom.solve(model, time_limit=60, **options)


@pytest.fixture
def saved(tmp_path):
    """The JSON of a result's certificate, which must verify against the model."""

    def save(result, model):
        result.certificate.save(path := tmp_path / "saved.json")
        check = mom.verify(path, model)
        assert check.valid, check.reason
        assert float(check.bound) == result.certificate.bound
        return json.loads(path.read_text())

    return save


def disc():
    return model_of(lambda x, y: x + y, lambda x, y: [x**2 + y**2 <= 2])


def camel(x, y):
    return 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


def two_quartics():
    def rows(x, y):
        first = 2 * x**4 - 8 * x**3 + 8 * x**2 + 2
        return [y <= first, y <= 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36]

    return model_of(lambda x, y: -x - y, rows, [(0, 3), (0, 4)])


def odd_cycle():
    return families.max_cut(7, [(i, i % 7 + 1, 1) for i in range(1, 8)])


OPTIMA = {
    "disc": (disc, -2),
    "equality": (lambda: model_of(lambda x, y: 3 * x + 4 * y, lambda x, y: [x**2 + y**2 == 1]), -5),
    "maximum": (
        lambda: model_of(lambda x, y: x * y, lambda x, y: [x + 2 * y <= 4], (0, 10), sense=MAX),
        2,
    ),
    "linear, free": (
        lambda: model_of(lambda x, y: -x - y, lambda x, y: [x + 2 * y <= 4, 3 * x + y <= 6]),
        -2.8,
    ),
    "no objective": (lambda: model_of(None, lambda x, y: [x**2 + y**2 == 1]), 0),
    "half-line": (lambda: model_of(lambda x: x, lambda x: [x >= 0, x**2 >= 1]), 1),
    "camel": (lambda: model_of(camel), -1.0316284534898772),
    "Motzkin": (lambda: model_of(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1), 0),
    "two quartics": (two_quartics, -5.50801327),
    "integers": (
        lambda: model_of(
            lambda x, y: (x - 2.4) ** 2 + (y - 3.7) ** 2, lambda x, y: [x + y <= 5], within=INTEGERS
        ),
        0.65,
    ),
    "mixed": (
        lambda: model_of(
            lambda x, b: (x - 2) ** 2 + 3 * b, lambda x, b: [x <= b], (0, 3), [pyo.Reals, BINARY]
        ),
        4,
    ),
    "listed values": (
        lambda: model_of(lambda x: (x - 0.5) ** 2, within=pyo.Set(initialize=[0.1, 0.25, 0.7])),
        0.04,
    ),
    "cut": (odd_cycle, 6),
    "quotient": (lambda: model_of(lambda x: x + 4 / x, bounds=(0.1, 10)), 4),
    "quotient, free": (lambda: model_of(lambda x: x / (1 + x**2)), -0.5),
    "root and abs": (
        lambda: model_of(lambda x, y: abs(x - 5) - pyo.sqrt(y), lambda x, y: [x + y <= 4], (0, 4)),
        0.75,
    ),
    "substituted": (
        lambda: model_of(lambda x, y, z: z, lambda x, y, z: [z == x**2 + y**2 - x * y, x + y == 2]),
        1,
    ),
    "fixed by a row": (
        lambda: model_of(lambda x, y: x * y + y**2, lambda x, y: [3 * x == 1], (-2, 2)),
        -1 / 36,
    ),
    "roots of a row": (
        lambda: model_of(lambda x, y: x * y + y**2, lambda x, y: [x**3 == 2 * x]),
        -0.5,
    ),
    "far from zero": (
        lambda: model_of(lambda x, y: y - (x - 1e6) ** 2, bounds=[(1e6, 1e6 + 2), (0, 1)]),
        -4,
    ),
    "large units": (
        lambda: model_of(lambda x, y: 1e8 * x * y, lambda x, y: [1e-6 * (x**2 + y**2) <= 1e-6]),
        -5e7,
    ),
    "pooling": (local_versus_global.build, 400),
    "Rosenbrock": (lambda: families.rosenbrock(30), 1),
    "Broyden": (lambda: families.broyden_tridiagonal(12), 0),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", OPTIMA)
def test_the_proved_bound_is_true_and_near_the_reported_one(saved, name):
    build, optimum = OPTIMA[name]
    result = solve(model := build())
    before = printed(model)
    data = saved(result, model)
    sign, size = -1 if data["model"]["sense"] == "maximize" else 1, max(1, abs(optimum))
    assert -2e-4 * size <= sign * (Fraction(data["claim"]) - optimum) <= 1e-9 * size
    assert result.certificate.bound == approx(result.bound, rel=1e-5, abs=1e-6)
    assert printed(model) == before


def test_a_thousand_cliques(capsys):
    assert benchmark.main(["rosenbrock"]) == 0
    name, cliques, *_, bound, gap = capsys.readouterr().out.splitlines()[1].split()
    assert (name, cliques) == ("rosenbrock", "1000")
    assert 1 - 1e-5 <= float(bound) <= 1 and float(gap) <= 1e-5


@pytest.mark.parametrize("options", [{"order": 1}, {"order": 1, "sdp_solver": "clarabel"}])
def test_a_relaxation_that_is_not_tight_has_its_own_bound_proved(saved, options):
    """The semidefinite bound on the cut of a cycle of odd length n is n·(1 + cos(π/n))/2."""
    result = solve(model := odd_cycle(), **options)
    assert 6 <= Fraction(saved(result, model)["claim"]) <= 3.5 * (1 + math.cos(math.pi / 7)) + 1e-5


def test_a_relaxation_object_has_a_certificate(saved):
    model = disc()
    assert Fraction(saved(mom.relax(model, 1).solve(), model)["claim"]) == approx(-2)
    assert pyo.SolverFactory("mom").solve(model).mom.certificate.bound == approx(-2)


def _move_into(box, rng):
    for x, (low, high) in box.items():
        x.set_value(rng.uniform(max(low, -3), min(high, 3)), skip_validation=True)


def _assert_identity(leaf, model, sign=1):
    rng = np.random.default_rng(0)
    objective = next(model.component_data_objects(pyo.Objective))
    for _ in range(5):
        _move_into(leaf.box, rng)
        left = -1 if leaf.empty else sign * pyo.value(leaf.scale * (objective - leaf.bound))
        right = sum(pyo.value(term.expr) for term in leaf.terms)
        assert right == approx(left, rel=1e-7, abs=leaf.residual + 1e-7)


@pytest.mark.parametrize(
    "name", ["disc", "equality", "maximum", "Motzkin", "quotient", "root and abs", "substituted"]
)
def test_the_terms_add_up_in_the_models_variables(name):
    model = OPTIMA[name][0]()
    (leaf,) = solve(model).certificate.leaves
    _assert_identity(leaf, model, model.cost.sense)
    for term in leaf.terms:
        equality = any(row.equality and row.name in term.names for row in model.rows.values())
        if not equality and not any("lift" in name for name in term.names):
            assert pyo.value(term.multiplier) >= -1e-9


def test_terms_carry_the_names_of_rows():
    terms = solve(disc()).certificate.terms
    (term,) = (term for term in terms if term.names == ["rows[1]"])
    assert pyo.value(term.multiplier) == approx(0.5, abs=1e-4)
    assert repr(term).endswith(") * [rows[1]]")
    assert pyo.value(term.factors[0]) == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "rows", "settings", "of_rows", "of_variables"),
    [
        # ∇f = Σ multiplier·∇(what is not negative), solved on paper.
        (lambda x, y: 3 * x + 4 * y, lambda x, y: [x**2 + y**2 == 1], {}, [-2.5], [0, 0]),
        (lambda x, y: x + y, lambda x, y: [x**2 + y**2 <= 2, x <= 5 + y], {}, [0.5, 0], [0, 0]),
        (
            lambda x, y: -x - y,
            lambda x, y: [x + 2 * y <= 4, 3 * x + y <= 6],
            {},
            [0.4, 0.2],
            [0, 0],
        ),
        (lambda x, y: x + y, lambda x, y: [(1, x**2 + y**2, 2)], {}, [-0.5], [0, 0]),
        (lambda x, y: 2 * x - y**2, None, {"bounds": (1, 3)}, [], [2, -6]),
        # Presolve turns this row into a bound, and substitutes the next two.
        (lambda x, y: x**2 + y**2, lambda x, y: [2 * x >= 6], {}, [3], [0, 0]),
        (lambda x, y: y, lambda x, y: [y == x**2, 2 * x == 3], {}, [1, 1.5], [0, 0]),
        (
            lambda x, y: x * y,
            lambda x, y: [x + 2 * y <= 4],
            {"bounds": (0, 9), "sense": MAX},
            [1],
            [0, 0],
        ),
        (lambda x, y: x + 4 / y, lambda x, y: [y <= x], {"bounds": (1, 9)}, [1], [0, 0]),
    ],
)
def test_multipliers_are_those_of_kkt(objective, rows, settings, of_rows, of_variables):
    model = model_of(objective, rows, **settings)
    certificate = solve(model).certificate
    parts = [*model.rows.values(), *model.x.values()]
    found = [pyo.value(certificate.multiplier(part)) for part in parts]
    assert found == approx(of_rows + of_variables, abs=2e-3)


def test_each_side_of_a_range_has_its_multiplier():
    model = model_of(lambda x, y: x + y, lambda x, y: [(1, x**2 + y**2, 2)])
    certificate = solve(model).certificate
    sides = [pyo.value(certificate.multiplier(model.rows[1], s)) for s in ("lower", "upper")]
    assert sides == approx([0, 0.5], abs=1e-3)
    with pytest.raises(mom.MomError, match="'lower' or 'upper'"):
        certificate.multiplier(model.rows[1], "left")
    with pytest.raises(mom.MomError, match="'rows' is no row or variable"):
        certificate.multiplier(model.rows)


def test_partial_sums_are_defined_in_the_file_and_leave_a_row_its_multiplier(saved):
    model = families.with_balls(families.rosenbrock(40))
    result = solve(model)
    assert saved(result, model)["sums"]
    assert result.certificate.bound == approx(result.objective, rel=1e-4)
    # Stationarity in the first variable, which only one square and one ball hold.
    price = 200 * (model.x[2].value - model.x[1].value ** 2)
    assert price > 0.1
    assert pyo.value(result.certificate.multiplier(model.ball[1])) == approx(price, rel=1e-2)
    _assert_identity(result.certificate.leaves[0], model)


@pytest.fixture
def first_order(monkeypatch):
    """The prover gets no order above the least, as on a model too large for more."""
    monkeypatch.setattr(candidates, "EXTRA_ORDERS", 0)
    monkeypatch.setattr(
        candidates, "adapted", lambda _, scaled: candidates.schedule(scaled, 9, 1e9)[0]
    )


def crowded(count=1):
    """Three numbers in [0, 1] that are far apart: the least squared distance is at most 1/4."""
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(range(count), range(3), bounds=(0, 1)), pyo.Var(range(count))
    model.rows = pyo.ConstraintList()
    for k, (i, j) in itertools.product(range(count), itertools.combinations(range(3), 2)):
        model.rows.add(model.t[k] <= (model.x[k, i] - model.x[k, j]) ** 2)
    model.cost = pyo.Objective(expr=-sum(model.t.values()))
    return model


def test_a_split_domain_gives_a_tree(first_order, saved):
    result = solve(model := crowded())
    data, certificate = saved(result, model), result.certificate
    assert -0.25 - 1e-4 <= certificate.bound <= -0.25
    assert len(certificate.leaves) > 1
    for leaf in certificate.leaves:
        if leaf.kind == "identity":
            _assert_identity(leaf, model)
    with pytest.raises(mom.MomError, match="Take them from `leaves`"):
        certificate.multiplier(model.rows[1])
    assert_refused(verdict(edited(data, ["nodes", -1], GONE)), "is missing")


def test_independent_parts_are_lemmas(first_order, saved):
    result = solve(model := crowded(3))
    data = saved(result, model)
    assert sum("lemma" in step for step in data["nodes"][0]["steps"]) == 3
    assert -0.75 - 1e-4 <= result.certificate.bound <= -0.75
    with pytest.raises(mom.MomError, match="rests on a lemma"):
        result.certificate.multiplier(model.rows[1])


def test_multipliers_are_found_through_lemmas(monkeypatch, saved):
    monkeypatch.setattr("pyomo_mom.certify.prover.ProofSearch._hinted", lambda *_, **__: [])
    schedule = candidates.schedule
    monkeypatch.setattr(
        candidates, "schedule", lambda s, *rest: schedule(s, *rest) * int(s.used.sum() < 4)
    )
    model = model_of(
        lambda a, b, c, d: a + b + 3 * (c + d),
        lambda a, b, c, d: [a**2 + b**2 <= 2, c**2 + d**2 <= 2],
    )
    result = solve(model)
    assert len(saved(result, model)["nodes"]) == 3
    found = [pyo.value(result.certificate.multiplier(row)) for row in model.rows.values()]
    assert found == approx([0.5, 1.5], abs=1e-3)


@pytest.mark.parametrize("equality", [False, True])
def test_a_table_behind_an_objective_variable(first_order, saved, equality):
    """The largest cut of the complete graph on 9 vertices has 4·5 edges."""
    model = families.max_cut(9, [(i, j, 1) for i, j in itertools.combinations(range(1, 10), 2)])
    model.z, cut = pyo.Var(), model.cut.expr
    model.defining = pyo.Constraint(expr=model.z == cut if equality else model.z <= cut)
    model.cut.set_value(model.z / 8)
    result = solve(model)
    assert any("table" in node for node in saved(result, model)["nodes"])
    assert 2.5 <= result.certificate.bound <= 2.5 + 1e-4


EMPTY = {
    "disc and line": lambda: model_of(
        lambda x, y: x, lambda x, y: [x**2 + y**2 <= 1, x + y >= 1.5]
    ),
    "linear": lambda: model_of(lambda x, y: x, lambda x, y: [x - y >= 1, y - x >= 1]),
    "complex only": lambda: model_of(
        lambda x, y: x, lambda x, y: [x * y == 1, x + y == 0], sense=MAX
    ),
    "parity": lambda: model_of(lambda x, y: x, lambda x, y: [2 * x + 2 * y == 3], (0, 5), INTEGERS),
    "crossed bounds": lambda: model_of(lambda x: x, bounds=(2, 1)),
    "no integer": lambda: model_of(lambda x: x, None, (0.2, 0.8), INTEGERS),
}


@pytest.mark.parametrize("name", EMPTY)
def test_infeasibility_is_proved(saved, name):
    result = solve(model := EMPTY[name]())
    data = saved(result, model)
    assert data["claim"] == "infeasible" and result.certificate.infeasible
    check = verdict(data)
    assert check.infeasible and check.bound == result.bound == model.cost.sense * math.inf
    if name in ("disc and line", "linear", "complex only"):
        (leaf,) = result.certificate.leaves
        assert leaf.empty
        _assert_identity(leaf, model)


def test_a_bound_that_presolve_inferred_is_proved_in_the_file(saved):
    model = model_of(lambda x, y: x**3 - y**3 + x * y, lambda x, y: [x**4 + y**4 <= 1])
    data = saved(solve(model), model)
    assert data["model"]["variables"] == [{"name": "x[0]"}, {"name": "x[1]"}]
    assert data["nodes"][0]["steps"][0]["by"] == ["row", 0]
    assert_refused(verdict(edited(data, "nodes.0.steps", GONE)), "Invalid: at node 0")


def test_every_visible_change_to_a_gram_matrix_is_noticed(saved):
    model = model_of(camel, bounds=(-2, 2))
    data = saved(solve(model), model)
    for k, square in enumerate(data["nodes"][0]["identity"]["squares"]):
        change = Fraction(1, 10**6) / Fraction(square["weight"])
        for i, row in enumerate(square["gram"]):
            for j, entry in enumerate(row):
                place = f"nodes.0.identity.squares.{k}.gram.{i}.{j}"
                check = verdict(edited(copy.deepcopy(data), place, str(Fraction(entry) + change)))
                assert "does not hold" in check.reason or "semidefinite" in check.reason
    assert data["nodes"][0]["identity"]["squares"]


def test_the_certificate_is_of_the_model_as_it_was_solved(tmp_path):
    result = solve(model := example.build())
    model.material = 24
    result.certificate.save(tmp_path / "proof.json")
    assert result.certificate is result.certificate and result.certificate.bound == approx(1, 1e-4)
    assert mom.verify(tmp_path / "proof.json", example.build())
    assert not mom.verify(tmp_path / "proof.json", model)


def test_no_bound_has_no_certificate():
    result = solve(model_of(lambda x: x**3))
    assert result.certificate is None
    with pytest.raises(mom.MomError, match="no bound to prove"):
        result.certify()


def test_a_copy_says_why_it_has_no_certificate():
    with pytest.warns(UserWarning, match="A copied result"):
        assert copy.copy(solve(disc())).certificate is None


def test_a_proof_that_runs_out_of_time_says_so_and_can_be_tried_again():
    result = solve(disc())
    with pytest.raises(mom.MomError, match=r"No exact proof.*time_limit"):
        result.certify(time_limit=1e-9)
    with pytest.raises(mom.OptionError, match="time_limit"):
        result.certify(time_limit=-1)
    assert result.certify(time_limit=20) is result.certificate


def test_a_weaker_proof_warns_and_is_still_valid(monkeypatch, saved):
    result = solve(model := model_of(lambda x: x**2 - x, bounds=(0, 1)))
    monkeypatch.setattr("pyomo_mom.certify.prover.ProofSearch._by_relaxations", lambda *_: None)
    monkeypatch.setattr("pyomo_mom.certify.prover.ProofSearch._by_branching", lambda *_: None)
    with pytest.warns(UserWarning, match="weaker than the reported -0.25"):
        assert "weaker" in result.certificate.message
    assert -1 <= Fraction(saved(result, model)["claim"]) < -0.26


def test_names_stay_text(saved):
    model, name = disc(), 'a"\\\n]}ü\u2028'
    model.named = pyo.Constraint([name], rule=lambda m, _: m.x[0] <= 5)
    assert saved(solve(model), model)["model"]["rows"][1]["name"] == model.named[name].name


def test_saving_is_atomic(tmp_path, monkeypatch):
    certificate, path = solve(disc()).certificate, tmp_path / "proof.json"
    path.write_text("old")
    path.chmod(0o600)

    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"proof\.json"):
        patch.setattr(os, "fsync", full)
        certificate.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    certificate.save(str(path))
    assert mom.verify(path) and list(tmp_path.iterdir()) == [path]
    assert os.name == "nt" or stat.S_IMODE(path.stat().st_mode) == 0o600


def test_saving_refuses_what_could_not_be_read_back(tmp_path, monkeypatch):
    certificate = solve(disc()).certificate
    with pytest.raises(FileNotFoundError, match="absent"):
        certificate.save(tmp_path / "absent" / "proof.json")
    for path in (tmp_path, None):
        with pytest.raises(mom.OptionError, match="Give the name"):
            certificate.save(path)
    monkeypatch.setattr("pyomo_mom.certificates.builder.writing.MOST_BYTES", 100)
    with pytest.raises(mom.TooLargeError, match="bytes"):
        certificate.save(tmp_path / "proof.json")
    assert not list(tmp_path.iterdir())


def test_the_example():
    """The cube of surface s has the volume (s/6)^(3/2), whose slope at 6 is 1/4."""
    price, check, other = example.main()
    assert price == approx(0.25, abs=1e-3) and 1 <= check.bound <= 1 + 1e-4
    assert_refused(other, "the row 'surface' differs")
