"""Each option is checked, and has its effect."""

import math

import pytest
from models import assert_optimal, assert_valid, model_of, solve

import pyomo_mom as mom
from benchmarks import families


@pytest.fixture
def wells():
    """The minimum is -2, at (±1, ±1)."""
    return model_of(lambda x, y: x**4 - 2 * x**2 + y**4 - 2 * y**2, bounds=(-2, 3))


def test_an_unknown_option_names_the_nearest(wells):
    with pytest.raises(mom.OptionError, match=r"'timelimit'.*'time_limit'"):
        mom.solve(wells, timelimit=3)
    with pytest.raises(mom.OptionError, match=r"'oder'.*'order'"):
        mom.solve(wells, options={"oder": 3})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("order", value) for value in (0, 2.5, True, "high", math.inf)],
        ("sparsity", "sparse"),
        ("sdp_solver", "sedumi"),
        ("polish", "knitro"),
        ("rel_gap", -1),
        ("abs_gap", math.nan),
        ("time_limit", -1),
        ("max_solutions", 0),
        ("threads", -1),
        ("cliques", [[1, 2]]),
        ("executor", 4),
    ],
)
def test_a_bad_value_is_named(wells, name, value):
    with pytest.raises(mom.OptionError, match=name):
        mom.solve(wells, **{name: value})


def test_order_solves_that_relaxation_only_and_keywords_win(wells):
    assert [record.order for record in solve(wells, options={"order": 3}).history] == [3]
    assert solve(wells, order=2, options={"order": 3}).order == 2


@pytest.mark.parametrize("name", ["builtin", "clarabel"])
def test_sdp_solver(wells, name):
    result = solve(wells, order=2, sdp_solver=name)
    assert result.sdp_solver == name
    assert result.bound == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize("sparsity", ["dense", "correlative", "term"])
def test_the_search_keeps_to_any_sparsity(wells, sparsity):
    assert_optimal(solve(wells, sparsity=sparsity), -2)


def test_max_solutions_cuts_the_list_which_is_then_not_complete(wells):
    assert len(solve(wells, order=3).solutions) == 4
    result = solve(wells, order=3, max_solutions=3)
    assert (len(result.solutions), result.solutions_complete) == (3, False)


def test_load_solutions(wells):
    assert solve(wells, load_solutions=False).solutions
    assert wells.x[0].value is None


def test_only_tee_prints(wells, capfd):
    solve(wells, order=2)
    assert capfd.readouterr() == ("", "")
    solve(wells, order=2, tee=True)
    log = capfd.readouterr().out
    assert all(word in log for word in ("model", "relaxation", "bound", "gap", "optimal"))


@pytest.mark.parametrize("order", [None, 2])
def test_no_time_still_gives_an_honest_result(wells, order):
    result = solve(wells, order=order, time_limit=0)
    assert_valid(result, -2)
    assert result.status != "optimal"
    assert "time" in result.message


def test_a_search_short_of_memory_returns_what_it_has():
    assert_valid(solve(families.rosenbrock(10), memory_limit=1e-9, time_limit=0.5), 1)


def test_the_gaps_decide_what_is_optimal():
    def triangle():
        """Its minimum is 2, and its bound of order 1 is 1.5."""
        return model_of(
            lambda x, y, z: 3 + x * y + y * z + x * z, lambda *x: [v**2 == 1 for v in x]
        )

    assert solve(triangle(), order=1).status == "feasible"
    assert solve(triangle(), order=1, rel_gap=0.26).status == "optimal"
    assert solve(triangle(), order=1, abs_gap=0.51).status == "optimal"


def test_the_same_seed_gives_the_same_answer():
    def run():
        result = solve(families.quartic_chain(6, 4), seed=3)
        return result.bound, [list(found.values()) for found in result.solutions]

    assert run() == run()
