"""From the bytes of a file to JSON values, however an editor has saved them."""

import json
import os
import re
from typing import Any

import numpy as np

from pyomo_mom.certificates.verifier.limits import (
    MOST_BYTES,
    MOST_NESTING,
    Budget,
    InvalidProof,
    PastLimit,
)

STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)

SECONDS_PER_BYTE, SECONDS_PER_ITEM = 1e-8, 2e-7
"""The time to decode a file, which cannot be interrupted. Commas and brackets count as items."""

MOST_ITEMS = 40_000_000


def load(path: str | os.PathLike[str], budget: Budget | None = None) -> Any:
    with open(path, "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
        data = b"" if too_large else file.read(MOST_BYTES + 1)
    if too_large or len(data) > MOST_BYTES:
        raise PastLimit(f"the file is past the limit of {MOST_BYTES:,} bytes")
    if (items := sum(map(data.count, (b",", b"[", b"{")))) > MOST_ITEMS:
        raise PastLimit(f"the file is past the limit of {MOST_ITEMS:,} items")
    (budget or Budget()).reserve(SECONDS_PER_BYTE * len(data) + SECONDS_PER_ITEM * items)
    return decode(data)


def decode(data: bytes) -> Any:
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0 \t\r\n")
    except UnicodeDecodeError as error:
        raise InvalidProof(
            f"the file is cut short, or is not {encoding.upper()} text at byte {error.start}; "
            "save it as UTF-8"
        ) from None
    if not text:
        raise InvalidProof("the file is empty")
    marks = np.frombuffer(re.sub(r"[^\[\]{}]+", "", STRING.sub("", text)).encode(), np.uint8)
    depths = np.where((marks == ord("[")) | (marks == ord("{")), 1, -1).cumsum()
    if depths.max(initial=0) > MOST_NESTING:
        raise PastLimit(f"the file is past the limit of {MOST_NESTING} levels of nesting")
    try:
        return json.loads(text, object_pairs_hook=_object, parse_int=_integer, parse_float=_decimal)
    except json.JSONDecodeError as error:
        problem = "is cut short, or is not JSON" if depths[-1:].sum() > 0 else "is not JSON"
        raise InvalidProof(
            f"the file {problem} (line {error.lineno}, column {error.colno}: {error.msg})"
        ) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise InvalidProof("an object of the file has one key twice")
    return fields


def _decimal(text: str) -> int | float:
    """Read 1.0 as 1. Any other bare decimal may have been rounded, and is refused later."""
    whole, _, fraction = text.partition(".")
    return _integer(whole) if set(fraction) == {"0"} else float(text)


def _integer(text: str) -> int:
    if len(text) > 15:
        raise InvalidProof("a bare number has over 15 digits; write it as a string")
    return int(text)
