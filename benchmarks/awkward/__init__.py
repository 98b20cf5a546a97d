"""Generates awkward small models with known answers, and judges what a solve claims of them.

Run `python -m benchmarks.awkward --help`. A family draws a `Base` with a known answer, and
`disguises` writes it as a Pyomo model, in other units and about another origin.
"""

import random

from . import discrete, equations, functions, landscapes, unbounded
from .cases import Case
from .disguises import disguise

FUNCTION_SEEDS = 1_000_000
"""Seeds from here on draw models with exp, log, sines, poles and steps."""

_ALGEBRAIC = [f for theme in (equations, discrete, unbounded, landscapes) for f in theme.FAMILIES]
FAMILIES = {family.__name__: family for family in (*_ALGEBRAIC, *functions.FAMILIES)}


def family_of(seed):
    """Name the family of a seed. The families take turns."""
    families = _ALGEBRAIC if seed < FUNCTION_SEEDS else functions.FAMILIES
    return families[seed % len(families)].__name__


def seeds_of(family=None, first=0):
    """Iterate over a family's seeds, or over all, from the first on."""
    if family and FAMILIES[family] in functions.FAMILIES:
        first = max(first, FUNCTION_SEEDS)
    seeds = range(first, FUNCTION_SEEDS * (1 + first // FUNCTION_SEEDS))
    return (seed for seed in seeds if family in (None, family_of(seed)))


def generate(seed) -> Case:
    """Build the case of a seed, which depends on nothing else."""
    rng = random.Random(seed)
    return disguise(FAMILIES[family_of(seed)](rng), rng)
