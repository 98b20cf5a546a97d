"""Reading certificate files: re-saved, cut short, too large or damaged, and from the shell."""

import copy
import itertools
import json
import math
import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from proofs import (
    GONE,
    VERSION_1,
    about,
    assert_refused,
    edited,
    verdict,
    version_1,
    version_1_model,
)

import pyomo_mom as mom
from pyomo_mom.__main__ import main
from pyomo_mom.certificates.verifier import limits

TEXT = VERSION_1.read_text()
SETTLED = {"conflict": ["goal"]}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_file_that_an_editor_saved_again(encoding, mark, newline):
    model = version_1_model()
    row = model.disc
    model.del_component(row)
    model.add_component("größe", row)
    text = mark + TEXT.replace('"disc"', '"größe"').replace("\n", newline)
    assert verdict(text.encode(encoding), model).bound == Fraction(-5, 4)


def test_a_file_that_a_formatter_saved_again():
    text = (
        "\n\n"
        + json.dumps(json.loads(TEXT, parse_int=float), indent="\t", sort_keys=True)
        + "\n\x1a"
    )
    assert verdict(text.encode()).bound == Fraction(-5, 4)


def test_a_code_page_is_not_guessed():
    assert_refused(verdict(TEXT.replace("disc", "größe").encode("cp1252")), "save it as UTF-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_truncated_file_says_so(encoding):
    data = TEXT.rstrip().encode(encoding)
    assert_refused(verdict(b""), "the file is empty")
    for length in [*range(4, len(data), 13), len(data) - 1]:
        assert_refused(verdict(data[:length]), "cut short")


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        ("format", "other", "is no certificate"),
        ("version", 4, "upgrade pyomo-mom"),
        ("version", True, "reads versions 1 to 3"),
        ("nodes", GONE, 'the key "nodes" is missing'),
        ("nodes", [], "node 0 is missing"),
        ("model.rows.0.uper", "1", "in model, in rows[0], the key 'uper' is unknown"),
        ("claim", -1.25, "a number in quotes"),
        ("claim", math.nan, "a number in quotes"),
        ("claim", 10**20, "write it as a string"),
        *(("claim", text, "not a rational") for text in ("1/0", "-1,25", "inf", "-٢", "-1_0", "")),
        ("model.objective.0.1", [-1], "the index -1 is out of range"),
        ("model.objective.0.1", [True], "where an index must"),
        ("model.objective.0.1", [1], "one monomial twice"),
        ("model.brackets.0.0.1", [4], "the index 4 is out of range"),
        ("model.variables.3.values", ["2", "1/2"], "must increase"),
        ("nodes.1.identity.squares.1.gram.0", ["1", "1"], "has 2 items and must have 1"),
        ("nodes.1.table", [], "exactly one of"),
    ],
)
def test_a_malformed_file_names_the_place(place, value, reason):
    assert_refused(verdict(edited(version_1(), place, value)), reason)


def test_a_key_that_two_readers_could_take_differently_is_refused():
    text = TEXT.replace('"claim":', '"claim": "7", "claim":')
    assert_refused(verdict(text.encode()), "one key twice")


def _square(**square):
    return about([{}] * 2, [], "0", {"identity": {"bound": "0", "squares": [square]}})


def _deep_tree():
    nodes = []
    for k in range(0, 2 * limits.MOST_DEPTH + 2, 2):
        split = {"variable": 0, "below": "0", "above": "0", "children": [k + 1, k + 2]}
        nodes += [{"split": split}, SETTLED]
    return about([{}], [], "0", *nodes, SETTLED)


def _many_denominators():
    gram = [[f"1/{10**40 + 300 * i + j}" for j in range(i + 1)] for i in range(300)]
    return _square(basis=[[]] * 300, gram=gram)


PAST_LIMITS = {
    "16 levels of nesting": lambda: b"[" * 1_000_000,
    "4,000 characters": lambda: edited(version_1(), "claim", "1" * 4001),
    "exponent is past": lambda: edited(version_1(), "claim", "1e999999999"),
    "a term is past the limit of degree 400": lambda: about(
        [{}], [], "0", SETTLED, brackets=[[["1", [k, k]]] for k in range(60)]
    ),
    "a product is past the limit of degree 400": lambda: _square(basis=[[0] * 201], gram=[[1]]),
    "400 levels of nesting": lambda: about(
        [{}], [], "0", SETTLED, brackets=[[["1e4000", [k]]] for k in range(401)]
    ),
    "2,000 rows": lambda: _square(basis=[[]] * 2001, gram=[]),
    "64 values": lambda: edited(version_1(), "nodes.4.identity.grid.0.1", list(range(65))),
    "depth 2,000": _deep_tree,
    "20,000,000 products": lambda: about(
        [{"values": [0, 1]}] * 40, [["1", list(range(40))]], "0", {"table": list(range(40))}
    ),
    "one operation": _many_denominators,
}


@pytest.mark.parametrize("reason", PAST_LIMITS)
def test_a_file_past_a_limit_is_not_judged(reason):
    check = verdict(PAST_LIMITS[reason]())
    assert_refused(check, reason)
    assert check.reason.startswith("Not checked")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    assert_refused(mom.verify(tmp_path / "huge.json"), "256,000,000 bytes")


def test_brackets_in_names_are_no_nesting():
    assert verdict(edited(version_1(), "model.rows.0.name", '\\"' + "[{" * 50))


def test_the_time_limit():
    assert_refused(mom.verify(VERSION_1, time_limit=1e-9), "raise `time_limit`")


def test_bad_arguments(tmp_path):
    with pytest.raises(FileNotFoundError):
        mom.verify(tmp_path / "absent.json")
    with pytest.raises(mom.OptionError, match="must name a file"):
        mom.verify(version_1_model())
    with pytest.raises(mom.OptionError, match="time_limit"):
        mom.verify(VERSION_1, time_limit=0)
    with pytest.raises(mom.ModelError, match="ConcreteModel"):
        mom.verify(VERSION_1, "model.py")
    relaxed = pyo.TransformationFactory("mom.relax").create_using(version_1_model())
    with pytest.raises(mom.ModelError, match="Reverse the transformation"):
        mom.verify(VERSION_1, relaxed)


def _places(value, place=()):
    keys = value if isinstance(value, dict) else range(len(value) if type(value) is list else 0)
    for key in keys:
        yield (*place, key), value[key]
        yield from _places(value[key], (*place, key))


def _holds_at_some_points(data):
    """The claim, tried at points of the file's model with none of the verifier's code."""
    model = data["model"]

    def value(terms, x):
        return sum(Fraction(c) * math.prod(x[s] for s in symbols) for c, symbols in terms)

    def within(x, part):
        lower, upper = part.get("lower"), part.get("upper")
        return (lower is None or Fraction(lower) <= x) and (upper is None or x <= Fraction(upper))

    def values(variable):
        usual = [-2, -1, 0, 1, 4] + [Fraction(-5, 4), Fraction(5, 4)] * (
            not variable.get("integer")
        )
        return [x for x in map(Fraction, variable.get("values", usual)) if within(x, variable)]

    sign = 1 if model["sense"] == "minimize" else -1
    for x in map(list, itertools.product(*map(values, model["variables"]))):
        for bracket in model.get("brackets", []):
            x.append(value(bracket, x))
        if all(within(value(row["body"], x), row) for row in model["rows"]) and (
            data["claim"] == "infeasible"
            or sign * (value(model["objective"], x) - Fraction(data["claim"])) < 0
        ):
            return False
    return True


def test_the_judge_of_the_fuzz_knows_a_false_claim():
    assert _holds_at_some_points(version_1())
    assert not _holds_at_some_points(edited(version_1(), "claim", "-1.24"))


def test_fuzzed_values_get_a_verdict_and_never_prove_a_false_claim(rounds=1200):
    rng, valid, checked = random.Random(0), 0, 0
    odd = [GONE, None, True, -1, 2**41, 0.5, "", "x", "1e-400", "9" * 900, [], [[]], {}, ["goal"]]
    for _ in range(rounds):
        data = edited(version_1(), "claim", rng.choice(["-5/4", "-5/4", "-1.2"]))
        for _ in range(rng.choice([1, 1, 2, 3])):
            places = list(_places(data))
            place, old = rng.choice(places)
            alike = [v for p, v in places if type(v) is type(old) and len(p) == len(place)]
            new = rng.choice(odd if rng.random() < 0.3 else alike)
            edited(data, place, new if new is GONE else copy.deepcopy(new))
        check = verdict(data)
        assert len(check.reason) < 1500
        assert not check or _holds_at_some_points(data), data
        valid, checked = valid + check.valid, checked + ("at node" in check.reason)
    assert valid > rounds / 40 and checked > rounds / 10


def test_fuzzed_bytes_get_a_verdict():
    rng, refused = random.Random(0), 0
    for _ in range(900):
        data = bytearray(TEXT.encode(rng.choice(["utf-8", "utf-8", "utf-16", "utf-32"])))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) if rng.random() < 0.9 else 6)
            pieces = rng.randbytes(rng.randint(1, 4)), rng.choice(b'[]{}",:\\-0').to_bytes(), b""
            data[at : at + rng.randrange(4)] = rng.choice(pieces)
        check = verdict(bytes(data))
        assert not check or _holds_at_some_points(json.loads(data))
        refused += not check
    assert refused > 600


def test_the_command_loads_no_solver_and_none_of_the_builder():
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_mom", "verify", str(VERSION_1)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=Path(mom.__file__).parents[1]
    )
    assert done.returncode == 0 and done.stdout.splitlines()[1] == "Exact bound: -5/4"
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pyomo_mom.certificates.verifier.replay" in loaded
    builder = "sdp", "relaxation", "presolve", "search.proving", "certificates.rounding"
    assert not loaded & {"numba", "clarabel", *(f"pyomo_mom.{name}" for name in builder)}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The exit status and the output, in a folder that has proof.json."""
    monkeypatch.chdir(tmp_path)
    Path("proof.json").write_text(TEXT)

    def run(*arguments):
        try:
            status = main(["verify", *arguments])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


def test_exit_statuses(command):
    Path("false.json").write_text(TEXT.replace('"claim": "-5/4"', '"claim": "-1"'))
    for arguments, expected, words in [
        (["false.json"], 1, "Invalid: at node"),
        (["absent.json"], 2, "Cannot open 'absent.json'"),
        (["."], 2, "Cannot open"),
        (["proof.json", "--time-limit", "-1"], 2, "no positive number"),
        (["proof.json", "--data", "a.dat"], 2, "needs --model"),
    ]:
        status, output = command(*arguments)
        assert status == expected and words in output


def test_a_bound_of_many_digits_is_printed(command):
    Path("long.json").write_text(json.dumps(about([], [], "-" + "1" * 999 + "e4000", SETTLED)))
    status, output = command("long.json")
    assert status == 0 and "at least -1.111111112e+4998" in output and "0" * 4000 in output


@pytest.mark.parametrize(
    ("code", "suffix", "expected", "words"),
    [
        ("m = alias = build()", "", 0, "every feasible point of the model."),
        ("if __name__ == '__main__': raise SystemExit(9)", ":build", 0, "Valid"),
        ("a, b = build(), build(); b.radius = 3", ":a", 0, "Valid"),
        ("a, b = build(), build(); b.radius = 3", ":b", 1, "the row 'disc' differs"),
        ("a, b = build(), build()", "", 2, "has the models a, b"),
        ("", "", 2, "has no model"),
        ("m = 3", ":m", 2, "called 'm'"),
        ("1 / 0", "", 2, "fails with ZeroDivisionError"),
        ("raise SystemExit(0)", "", 2, "fails with SystemExit"),
        ("", "c", 2, "Cannot open 'model.pyc'"),
    ],
)
def test_the_command_with_a_model(command, code, suffix, expected, words):
    Path("model.py").write_text(f"from proofs import version_1_model as build\n{code}\n")
    status, output = command("proof.json", "--model", f"model.py{suffix}")
    assert status == expected and words in output


def test_the_command_with_an_abstract_model(command):
    Path("model.py").write_text(
        "from pyomo.environ import *\n"
        "m = AbstractModel()\n"
        "m.least = Param()\n"
        "m.x0 = Var(bounds=lambda m: (m.least, None))\n"
        "m.cost = Objective(rule=lambda m: m.x0)\n"
    )
    Path("proof.json").write_text(json.dumps(about([{"lower": 3}], [["1", [0]]], "3", SETTLED)))
    for least, expected in ((3, 0), (2, 1)):
        Path("data.dat").write_text(f"param least := {least};\n")
        assert command("proof.json", "--model", "model.py", "--data", "data.dat")[0] == expected
