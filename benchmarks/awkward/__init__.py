"""Generates awkward small models with known answers, and judges what a solve claims of them.

Run `python -m benchmarks.awkward --help`. A family draws a `Base` with a known answer, and
`disguises` writes it as a Pyomo model, in other units and about another origin.
"""

import random

from . import discrete, equations, landscapes, unbounded
from .cases import Case
from .disguises import disguise

FAMILIES = {
    family.__name__: family
    for theme in (equations, discrete, unbounded, landscapes)
    for family in theme.FAMILIES
}


def family_of(seed):
    """Name the family of a seed. The families take turns."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def generate(seed) -> Case:
    """Build the case of a seed, which depends on nothing else."""
    rng = random.Random(seed)
    return disguise(FAMILIES[family_of(seed)](rng), rng)
