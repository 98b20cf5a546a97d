"""Reference values in the .solu format of MINLPLib, and answers judged by them."""

import codecs
import math
from dataclasses import dataclass

FIELDS = {"=opt=": "best", "=best=": "best", "=bestdual=": "dual"}
WITHOUT_VALUE = ("=inf=", "=unkn=", "=unbd=", "=feas=")
FEASIBILITY = 1e-5
"""The violation allowed in a point, relative to its row's largest term."""


@dataclass
class Reference:
    """The value of the best known point, and the best known bound. NaN where there is none."""

    best: float = math.nan
    dual: float = math.nan
    infeasible: bool = False


def read_solu(path):
    """A `Reference` for each name, from lines such as `=opt= name 1.5`."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    references = {}
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            kind, name, *rest = words
            reference = references.setdefault(name, Reference())
            if (kind := kind.lower()) not in WITHOUT_VALUE:
                (value,) = map(float, rest)
                setattr(reference, FIELDS[kind], value)
        except (KeyError, ValueError):
            raise ValueError(
                f"{path}, line {number}: cannot read {line.strip()!r}. Expected a line such as "
                "'=opt= name 1.5', in UTF-8, or in UTF-16 with a byte-order mark."
            ) from None
        reference.infeasible |= kind == "=inf="
        if kind == "=opt=":
            reference.dual = reference.best
    return references


def judge(answer, reference, gap):
    """'solved', 'open' or 'wrong', and the reason for a wrong one.

    `answer` has a status, a sense (1 or -1), a bound, and its point's objective and violation.
    """
    status, sense, bound, objective = (answer[k] for k in ("status", "sense", "bound", "objective"))

    def exceeds(a, b, factor=1.0):
        return sense * (a - b) > factor * gap * max(1.0, min(abs(a), abs(b)))

    if status == "infeasible":
        if not math.isnan(reference.best):
            return "wrong", "a model with a known point is called infeasible"
        return "solved", ""
    if status == "unbounded":
        if reference.infeasible or math.isfinite(reference.dual):
            return "wrong", "a model with a known bound is called unbounded"
        return "solved", ""
    if math.isnan(bound) or exceeds(bound, reference.best):
        return "wrong", f"the bound cuts off the known value {reference.best:.8g}"
    if objective is None:
        return ("wrong", "optimal without a point") if status == "optimal" else ("open", "")
    if not answer["violation"] <= FEASIBILITY:
        return "wrong", f"the point has a violation of {answer['violation']:.2g}"
    if reference.infeasible or exceeds(reference.dual, objective, 10):
        return "wrong", "the point is better than the known bound allows"
    if status != "optimal":
        return "open", ""
    return (
        ("wrong", "optimal with an open gap") if exceeds(objective, bound, 1.1) else ("solved", "")
    )
