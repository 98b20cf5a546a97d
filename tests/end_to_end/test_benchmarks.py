"""The benchmarks' referee: reading reference values, and telling wrong answers from right ones."""

import math

import pytest
from models import model_of

from benchmarks import contestants, published
from benchmarks.references import Reference, judge, read_solu

SOLU = "=opt=  a\t-1.5e1\n\n# A comment\n=best= b 3\n=bestdual= b 2\n=inf= c\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_solu_files_in_any_usual_encoding(tmp_path, encoding, newline):
    (path := tmp_path / "a.solu").write_text(SOLU, encoding, newline=newline)
    found = read_solu(path)
    assert (found["a"], found["b"]) == (Reference(-15, -15), Reference(3, 2))
    assert found["c"].infeasible


@pytest.mark.parametrize("line", ["=opt= a 1,5", "=opt= a", "=opt= a 1 500", "=good= a 1"])
def test_a_line_that_cannot_be_read_is_named(tmp_path, line):
    (path := tmp_path / "a.solu").write_text(f"=opt= b 1\n{line}\n")
    with pytest.raises(ValueError, match="line 2"):
        read_solu(path)


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "solved"),
        ({"status": "feasible", "bound": -math.inf}, "open"),
        ({"status": "feasible", "bound": 9, "sense": -1}, "wrong"),
        ({"bound": 9}, "wrong"),
        ({"bound": 11, "objective": 11}, "wrong"),
        ({"bound": 9, "objective": 9}, "wrong"),
        ({"violation": 1e-3}, "wrong"),
        ({"objective": None}, "wrong"),
        ({"status": "infeasible"}, "wrong"),
        ({"status": "unbounded"}, "wrong"),
    ],
)
def test_verdicts(change, verdict):
    answer = {"status": "optimal", "sense": 1, "bound": 10, "objective": 10, "violation": 0}
    assert judge(answer | change, Reference(10, 10), 1e-4)[0] == verdict


def test_a_violation_is_relative_to_the_largest_term():
    model = model_of(None, lambda x, y: [x * y - (x + 100 * y) >= 0])
    model.x.set_values({0: 3, 1: 2})
    assert contestants.violation(model, model.x.values()) == pytest.approx(197 / 200)


def test_scip_gets_both_sides_of_a_range_with_a_constant():
    pytest.importorskip("pyscipopt")
    model = model_of(lambda x: x, lambda x: [(4, (x + 1) ** 2, 9)], (0, 5))
    status, bound, _ = contestants.with_scip(model, 10, 1e-6, True)()
    assert (status, bound) == ("optimal", pytest.approx(1, abs=1e-5))


def test_a_published_row_is_chosen_by_name(capsys):
    assert published.main(["wood_balls_100"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:2] == ["wood_balls_100", "optimal"]
