"""Draws the picture in the README: each of the three plots, for a small model of its own.

python -m benchmarks.overview [FILE]
"""

import sys

import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_mom as mom
from benchmarks import families
from benchmarks.workers import spread

EDGES = "1-2 1-3 2-3 3-4 4-5 5-6 6-3 5-7 5-8 7-8"


def himmelblau():
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=(x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2)
    return model


def main(path="docs/images/overview.png"):
    families.warm_up()
    mom.solve(spread(4))
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    graph = families.max_cut(8, [(*map(int, edge.split("-")), 1) for edge in EDGES.split()])
    mom.analyze(graph).plot(left).set_title("It finds the cliques\n(a Max-Cut)")
    mom.solve(spread(5)).plot_progress(middle).set_title(
        "closes the gap\n(five points in a square)"
    )
    spectra = mom.solve(himmelblau()).plot_spectra(right)
    spectra.set_title("and counts the optimizers\n(Himmelblau's function has four)")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
