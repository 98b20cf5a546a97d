"""Time and memory as a sparse model grows tenfold, and the memory estimate against the real peak.

    python -m benchmarks.scale [NAME ...] [--sizes 1000 10000 100000] [--order 2]

Each solve has a process of its own, and `abs_gap=1e-2`. Memory is what the process's peak grows by,
from the model as Pyomo built it. Without `--order` the search may close the gap with no SDP: a sum
of squares is bounded by zero, and a local solve can reach that.
"""

import argparse
import math
import re
import time
from functools import partial
from pathlib import Path

import pyomo_mom as mom
from benchmarks import families
from benchmarks.isolation import isolated
from pyomo_mom.base.machine import core_count

SHAPES = {
    "chain": families.broyden_tridiagonal,
    "star": families.star,
    "tree": families.tree,
    "one_row": families.one_row,
}


def resident(kind):
    """Bytes, as Linux counts them: VmRSS now, or VmHWM at the peak."""
    return 1024 * int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def prepare(name, n, order):
    families.warm_up()
    return partial(measure, SHAPES[name](n), order)


def measure(model, order):
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before, start = resident("VmRSS"), time.perf_counter()
    try:
        result = mom.solve(model, abs_gap=1e-2, order=order, time_limit=900)
    except mom.TooLargeError:  # With an order, every row must lie within a clique.
        return "too large", math.nan, math.nan, resident("VmHWM"), None, 0
    seconds, memory = time.perf_counter() - start, resident("VmHWM") - before
    estimates = mom.analyze(model).estimates if order else []
    estimate = next((1e9 * e.memory for e in estimates if e.order == order), None)
    return str(result.status), seconds, memory, resident("VmHWM"), estimate, len(result.history)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SHAPES)}")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--order", type=int, help="solve this relaxation, and show its estimate")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.names) - set(SHAPES):
        parser.error(f"there is no shape {unknown.pop()!r}; choose from {', '.join(SHAPES)}")
    heads = (
        "variables",
        "status",
        "SDPs",
        "seconds",
        "growth",
        "MB",
        "growth",
        "estimate",
        "process",
    )
    print(f"{'shape':8}" + "".join(f"{head:>10}" for head in heads))
    for name in arguments.names or SHAPES:
        last = None
        for n in arguments.sizes:
            work = prepare, (name, n, arguments.order), 1200, core_count()
            status, *now, whole, estimate, steps = isolated(*work)
            growth = [f"{a / b:.1f}" for a, b in zip(now, last, strict=True)] if last else ["", ""]
            cells = n, status, steps, f"{now[0]:.2f}", growth[0], f"{now[1] / 1e6:.0f}", growth[1]
            cells += f"{estimate / 1e6:.0f}" if estimate else "", f"{whole / 1e6:.0f}"
            print(f"{name:8}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
            last = now


if __name__ == "__main__":
    main()
