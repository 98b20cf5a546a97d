"""Certificate files as JSON values, to be edited and verified."""

import json
import tempfile
from functools import reduce
from operator import getitem
from pathlib import Path

import pyomo.environ as pyo

import pyomo_mom as mom

VERSION_1 = Path(__file__).parents[1] / "data" / "certificate-v1.json"
GONE = object()


def version_1():
    return json.loads(VERSION_1.read_text())


def version_1_model():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.k = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.levels = pyo.Set(initialize=[0.5, 2])
    m.c = pyo.Var(within=m.levels)
    m.radius = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x + m.y + (m.k - 1.5) ** 2 + m.c * m.k)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.radius)
    m.tie = pyo.Constraint(expr=m.x - m.y == 0)
    return m


def edited(data, place, value):
    """In place. `place` is such as "nodes.1.identity.bound", or a list of keys."""
    if isinstance(place, str):
        place = [int(key) if key.isdigit() else key for key in place.split(".")]
    parent = reduce(getitem, place[:-1], data)
    if value is GONE:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return data


def about(variables, objective, claim, *nodes, rows=(), **model):
    """A file that minimizes."""
    model |= {
        "variables": [{"name": f"x{i}", **variable} for i, variable in enumerate(variables)],
        "sense": "minimize",
        "objective": objective,
        "rows": [{"name": f"r{k}", **row} for k, row in enumerate(rows)],
    }
    head = {"format": "pyomo-mom-certificate", "version": 1}
    return head | {"claim": claim, "model": model, "nodes": list(nodes)}


def verdict(data, model=None):
    """On a file that holds these bytes, or this JSON value."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        path.write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
        return mom.verify(path, model)


def assert_refused(check, reason):
    assert not check and not check.valid and check.bound is None, check
    assert reason in check.reason
