"""One summary, laid out for a terminal or for a notebook. A model's names stay text in both."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import islice
from typing import Any

LONGEST_NAME = 60
LISTING_WIDTH = 72
MOST_POINTS = 16

_LEFT, _RIGHT = 'style="text-align:left"', 'style="text-align:right"'


def printable(text: str) -> str:
    """Escape line breaks, control characters and direction marks, as Python's `repr` does."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def short(name: str) -> str:
    """Escape a component's name, and elide its middle if it is long."""
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}"


def listing(items: Iterable[str], count: int) -> str:
    """Join as many of the `count` items as fit on a line, and say how many more there are."""
    shown: list[str] = []
    for item in islice(items, LISTING_WIDTH):
        if shown and len(", ".join([*shown, item])) > LISTING_WIDTH - 14 * (count > len(shown) + 1):
            break
        shown.append(item)
    return ", ".join(shown) + f" and {count - len(shown):,} more" * (count > len(shown))


@dataclass(frozen=True)
class TextTable:
    """A table whose first row is its header. The first `left` columns are aligned left."""

    title: str
    rows: Sequence[Sequence[str]]
    left: int = 0

    def text(self) -> list[str]:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = (
            "  ".join(
                cell.ljust(widths[k]) if k < self.left else cell.rjust(widths[k])
                for k, cell in enumerate(row)
            )
            for row in self.rows
        )
        return ["", self.title, *(f"  {line}".rstrip() for line in lines)]

    def html(self) -> str:
        rows = (
            "".join(
                f"<{tag} {_LEFT if k < self.left else _RIGHT}>{_html(cell)}</{tag}>"
                for k, cell in enumerate(row)
            )
            for tag, row in zip(["th"] + ["td"] * (len(self.rows) - 1), self.rows, strict=True)
        )
        return f"<details><summary>{_prose(self.title)}</summary>{_table(rows)}</details>"


@dataclass(frozen=True)
class Summary:
    """Named facts, then tables, then notes in sentences."""

    facts: dict[str, str]
    tables: Sequence[TextTable]
    notes: Sequence[str]

    def text(self) -> str:
        width = max(map(len, self.facts)) + 2
        lines = [f"{name:<{width}}{fact}" for name, fact in self.facts.items()]
        lines += [line for table in self.tables for line in table.text()]
        lines += [""] * bool(self.tables) + [*self.notes]
        return "\n".join(map(printable, lines)).rstrip()

    def html(self, unfolded: bool = False) -> str:
        """Render as HTML. The two CSS classes keep MathJax from reading dollar signs in names."""
        facts = (
            f"<th {_LEFT}>{_html(name)}</th><td {_LEFT}>{_html(fact)}</td>"
            for name, fact in self.facts.items()
        )
        tables = "".join(table.html() for table in self.tables)
        tables = tables.replace("<details>", "<details open>") if unfolded else tables
        body = f"{_table(facts)}<p>{_prose(' '.join(self.notes))}</p>{tables}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _html(text: str) -> str:
    return escape(printable(text))


def _prose(text: str) -> str:
    """Escape sentences, and set the options that they name in backticks as code."""
    return re.sub(r"`([\w.=]+)`", r"<code>\1</code>", _html(text))


def _table(rows: Iterable[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def point_text(point: Mapping[Any, float]) -> str:
    """Format a point as "x = 1, y = 2", cut to one line."""
    return listing((f"{short(x.name)} = {value:.8g}" for x, value in point.items()), len(point))


def answer_text(
    facts: Mapping[str, Any], message: str, noun: str = "", lines: Sequence[str] = ()
) -> str:
    """Format the facts that are not None, the first `lines` as numbered `noun`s, and a message."""
    shown = {name: str(fact) for name, fact in facts.items() if fact is not None}
    shown |= {f"{noun} {k}": line for k, line in enumerate(lines[:MOST_POINTS], 1)}
    return Summary(shown, [], [message]).text()
