"""How the answers to the questions of algebra are printed."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyomo_mom.modeling.display import Summary, listing, short

MOST_POINTS = 16


def point_text(point: Mapping[Any, float]) -> str:
    return listing((f"{short(x.name)} = {value:.8g}" for x, value in point.items()), len(point))


def answer_text(
    facts: Mapping[str, Any], message: str, noun: str = "", lines: Sequence[str] = ()
) -> str:
    """The facts that are not None, then the first of the `lines`, each a numbered `noun`."""
    shown = {name: str(fact) for name, fact in facts.items() if fact is not None}
    shown |= {f"{noun} {k}": line for k, line in enumerate(lines[:MOST_POINTS], 1)}
    return Summary(shown, [], [message]).text()
