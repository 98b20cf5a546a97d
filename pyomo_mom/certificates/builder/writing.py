"""A document as JSON, written so that the file is either whole or as it was."""

import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.limits import MOST_BYTES

LINE = 100
"""A list or an object that is longer than this gets a line for each of its parts."""

ONE_LINE = ("name", "gram", "by", "row", "function")
"""An object with one of these keys stays on one line."""


def save(document: d.Document | d.PointDocument, path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"`path` is a {type(path).__name__}. Give the name of a file.")
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OptionError(f"'{os.fspath(path)}' is no plain file. Give the name of one.")
    if len(content := text(document)) > MOST_BYTES:
        raise TooLargeError(
            f"The certificate takes {len(content):,} bytes, and `verify` reads up to "
            f"{MOST_BYTES:,}. Prove the bound of a lower `order`, or of a wider `rel_gap`."
        )
    scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        with open(scratch, "x", encoding="ascii", newline="\n") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def text(document: d.Document | d.PointDocument) -> str:
    data = encode(document) if isinstance(document, d.Document) else _encode_point(document)
    return _laid_out(data, 0) + "\n"


def _encode_point(document: d.PointDocument) -> dict[str, Any]:
    return {
        "format": d.POINT_FORMAT,
        "version": 1,
        "model": encode(d.Document(document.model, None, []))["model"],
        "point": list(map(str, document.point)),
        "proofs": {name: encode(proof) for name, proof in document.proofs.items()},
    }


def _laid_out(value: Any, depth: int) -> str:
    """Indent JSON, down to a line for each row, step or square."""
    nested = isinstance(value, dict) or (isinstance(value, list) and depth < 3)
    nested = nested or (isinstance(value, list) and any(isinstance(v, dict) for v in value))
    whole = isinstance(value, dict) and not value.keys().isdisjoint(ONE_LINE)
    if whole or not nested or not value or (len(value) < 6 and len(json.dumps(value)) < LINE):
        return json.dumps(value)
    indent = "\n" + " " * (depth + 1)
    if isinstance(value, dict):
        parts = [f'"{key}": {_laid_out(part, depth + 1)}' for key, part in value.items()]
        return "{" + indent + f",{indent}".join(parts) + indent[:-1] + "}"
    parts = [_laid_out(part, depth + 1) for part in value]
    return "[" + indent + f",{indent}".join(parts) + indent[:-1] + "]"


def encode(document: d.Document) -> dict[str, Any]:
    model = document.model
    return {
        "format": d.FORMAT,
        "version": _version(document),
        "claim": "infeasible" if document.bound is None else str(document.bound),
        "model": {
            "variables": [
                {"name": v.name}
                | _given(lower=_end(v.lower), upper=_end(v.upper), integer=v.integer)
                | _given(values=list(map(str, v.values)))
                for v in model.variables
            ],
            **_given(brackets=list(map(_terms, model.brackets))),
            "sense": "maximize" if model.maximize else "minimize",
            "objective": _terms(model.objective),
            "rows": [
                {"name": row.name, "body": _terms(row.body)}
                | _given(lower=_end(row.lower), upper=_end(row.upper))
                for row in model.rows
            ],
            **_given(functions=list(map(_application, model.functions))),
        },
        **_given(sums=[{"row": s.row, "part": _terms(s.part)} for s in document.sums]),
        "nodes": [_given(steps=list(map(_step, n.steps))) | _ending(n) for n in document.nodes],
    }


def _version(document: d.Document) -> int:
    """Find the earliest version that has all that a document uses."""
    for node in document.nodes:
        if isinstance(end := node.end, d.Identity):
            squares = end.squares + (end.multiplier.squares if end.multiplier else [])
            if any(fact[0] == d.HYPERMETRIC for square in squares for fact in square.facts):
                return 3
    return 2 if document.model.functions else 1


def _given(**fields: Any) -> dict[str, Any]:
    """Drop the fields that have their default value."""
    return {key: value for key, value in fields.items() if value}


def _end(number: d.End) -> str | None:
    return None if number is None else str(number)


def _terms(polynomial: d.Poly) -> list[Any]:
    return [[str(value), list(monomial)] for monomial, value in polynomial.items()]


def _application(application: d.Application) -> dict[str, Any]:
    guard = application.unless_zero
    return {
        "function": application.function,
        **_given(parameter=_end(application.parameter)),
        "result": application.result,
        "argument": _terms(application.argument),
        **({} if guard is None else {"unless_zero": _terms(guard)}),
    }


def _step(step: d.Step) -> dict[str, Any]:
    if isinstance(step, d.Cutoff):
        return {"cutoff": str(step.value)}
    if isinstance(step, d.Lemma):
        return {"lemma": _terms(step.body), "bound": str(step.bound), "node": step.node}
    return {"by": list(step.source), "ranges": [[s, _end(a), _end(b)] for s, a, b in step.ranges]}


def _ending(node: d.Node) -> dict[str, Any]:
    end = node.end
    if isinstance(end, d.Conflict):
        return {"conflict": end.source and list(end.source)}
    if isinstance(end, d.Table):
        return {"table": end.order}
    if isinstance(end, d.Split):
        ends = {"below": str(end.below), "above": str(end.above)}
        return {"split": {"variable": end.variable, **ends, "children": list(end.children)}}
    identity = {"bound": str(end.bound), "residual": str(end.residual)} | _given(
        refutes=end.refutes,
        frame=[[i, str(centre), str(radius)] for i, (centre, radius) in end.frame.items()],
        grid=[[i, list(map(str, values))] for i, values in end.grid.items()],
        multiples=[{"row": m.row, "factor": _terms(m.factor)} for m in end.multiples],
    )
    if m := end.multiplier:
        own = _given(squares=list(map(_square, m.squares)), power=m.power)
        identity["multiplier"] = {"base": _terms(m.base), **own}
    return {"identity": identity | {"squares": list(map(_square, end.squares))}}


def _fact(fact: d.Fact) -> list[Any]:
    kind, k, *ends = fact
    return [kind, k, *([list(map(list, ends[0]))] if kind == d.HYPERMETRIC else map(_end, ends))]


def _square(square: d.Square) -> dict[str, Any]:
    return {
        **_given(factors=list(map(_fact, square.facts))),
        "basis": list(map(list, square.basis)),
        "weight": str(square.weight),
        "gram": [list(map(str, row)) for row in square.gram],
    }
