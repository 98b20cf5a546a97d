"""Models from the literature, solved with default options, next to the published figures.

    python -m benchmarks.published [PATTERN ...] [--graphs FOLDER] [--list]

A pattern such as 'chain*' chooses rows. "Their" figures are from Wang, Magron, Lasserre and Mai's
CS-TSSOS paper, with MOSEK on a 1.6 GHz laptop. The graphs are that paper's g20.txt, g40.txt and
g100.txt: a line with the numbers of nodes and edges, and a line "i j weight" per edge.
"""

import argparse
import fnmatch
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_mom as mom
from benchmarks import families

ZERO_GAP = 1e-4
"""The `abs_gap` of a model whose minimum is zero, where no relative gap can close."""


class Row(NamedTuple):
    build: Callable[[], pyo.ConcreteModel]
    best: float
    their_bound: str = ""
    their_seconds: float | str = ""


def read_graph(path):
    (n, _), *edges = (line.split() for line in path.read_text().splitlines() if line.strip())
    return families.max_cut(int(n), [(int(i), int(j), float(w)) for i, j, w in edges])


def rows(graphs):
    def balls(family, n):
        return lambda: families.with_balls(family(n))

    rosenbrock, wood, chain = families.rosenbrock, families.wood, families.quartic_chain
    tridiagonal, banded = families.broyden_tridiagonal, families.broyden_banded
    table = {
        "rosenbrock_1000": Row(partial(rosenbrock, 1000), 1),
        "wood_1000": Row(partial(wood, 1000), 1),
        "singular_1000": Row(partial(families.singular, 1000), 0),
        "tridiagonal_1000": Row(partial(tridiagonal, 1000), 0),
        "control_200": Row(partial(families.control, 200), 1.533447),
        "chain_12_12": Row(partial(chain, 12, 12), -141.188335),
        "chain_21_6": Row(partial(chain, 21, 6), -148.204663),
        "chain_201_6": Row(partial(chain, 201, 6), -1463.453316),
        "banded_20": Row(partial(banded, 20), 0),
        "banded_100": Row(partial(banded, 100), 0, "0", 27),
        "banded_500": Row(partial(banded, 500), 0, "0", 313),
        "rosenbrock_balls_100": Row(balls(rosenbrock, 100), 97.445215, "97.436", 0.54),
        "rosenbrock_balls_1000": Row(balls(rosenbrock, 1000), 988.352402, "988.24", 15.8),
        "tridiagonal_balls_100": Row(balls(tridiagonal, 100), 79.833547, "79.834", 2.0),
        "tridiagonal_balls_1000": Row(balls(tridiagonal, 1000), 808.833547, "808.83", 57.5),
        "wood_balls_100": Row(balls(wood, 100), 1485.758716, "1485.8", 0.73),
        "wood_balls_1000": Row(balls(wood, 1000), 15154.47328, "15155", 23),
    }
    cuts = {"g20": (488, "488", 20), "g40": (886, "893", 41), "g100": (2072, "2128", 112)}
    for name, figures in cuts.items() if graphs else ():
        table[f"maxcut_{name}"] = Row(partial(read_graph, graphs / f"{name}.txt"), *figures)
    return table


def run(name, row, arguments):
    """Print the row's line. False if the result contradicts the best known value."""
    model = row.build()
    options = {"abs_gap": ZERO_GAP} if row.best == 0 else {}
    start = time.perf_counter()
    result = mom.solve(model, time_limit=arguments.time_limit, tee=arguments.tee, **options)
    seconds = time.perf_counter() - start
    sense = next(model.component_data_objects(pyo.Objective)).sense
    sound = sense * (result.bound - row.best) <= 1e-6 * max(1, abs(row.best))
    point, gap = "", ""
    if result.objective is not None:
        point, gap = f"{result.objective:.9g}", f"{result.gap / max(1, abs(result.objective)):.3%}"
    bound = f"{result.bound:.9g}" + (" " if result.bound_is_safe else "~")
    print(
        f"{name:23}{result.status if sound else 'WRONG':>10}{bound:>18}{point:>16}{gap:>9}"
        f"{len(result.solutions):7}{seconds:9.2f}{row.best:14.10g}"
        f"{row.their_bound:>13}{row.their_seconds:>9}",
        flush=True,
    )
    return sound


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="default: all rows")
    parser.add_argument("--graphs", type=Path, metavar="FOLDER", help="adds the Max-Cut rows")
    parser.add_argument("--time-limit", type=float, default=120, help="per row (default: 120)")
    parser.add_argument("--tee", action="store_true", help="show the solver's log")
    parser.add_argument("--list", action="store_true", help="list the rows, and stop")
    arguments = parser.parse_args(argv)
    table, names = rows(arguments.graphs), []
    for pattern in arguments.patterns or ["*"]:
        if not (matches := fnmatch.filter(table, pattern)):
            parser.error(f"no row matches {pattern!r}; see --list, and --graphs for Max-Cut")
        names += matches
    if arguments.list:
        print(*names, sep="\n")
        return 0

    families.warm_up()
    print(
        f"{'model':23}{'status':>10}{'bound ':>18}{'objective':>16}{'gap':>9}{'points':>7}"
        f"{'seconds':>9}{'best known':>14}{'their bound':>13}{'their s':>9}"
    )
    sound = [run(name, table[name], arguments) for name in names]
    print(f"\n~ marks a bound that is not safe. A minimum of 0 is solved at abs_gap={ZERO_GAP:g}.")
    return int(not all(sound))


if __name__ == "__main__":
    sys.exit(main())
