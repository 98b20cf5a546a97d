"""Time and memory as a sparse model that needs its SDP grows tenfold.

    python -m benchmarks.scale [NAME ...] [--sizes 10000 100000] [--time-limit SECONDS]

`chain` is the tutorial's, and `one_row` is that within a ball over all variables. Those two run by
default. Each solve has a process of its own and the default options. `MB` is what the solve adds to
the process's peak, and `process` that whole peak, with Pyomo's model. `growth` is the factor from
the size before, and `SDPs` counts the relaxations. Memory is read from Linux's /proc.
"""

import argparse
import ctypes
import gc
import re
import time
from functools import partial
from pathlib import Path

import pyomo_mom as mom
from benchmarks import families
from benchmarks.isolation import isolated
from pyomo_mom.base.machine import core_count

SHAPES = {
    "chain": families.wells,
    "one_row": families.wells_in_ball,
    "tree": partial(families.wells, parent=lambda i: i // 2),
    "star": partial(families.wells, parent=lambda i: 0),
    "broyden": families.broyden_in_ball,
}
HEADS = "variables status SDPs seconds growth CPU growth MB growth process"
LONGEST_RUN = 3600


def resident(kind):
    """Bytes, as Linux counts them: VmRSS now, or VmHWM at the peak."""
    return 1024 * int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def prepare(name, n, time_limit):
    mom.solve(SHAPES[name](1000))  # Loads the kernels that this shape needs.
    return partial(measure, SHAPES[name](n), time_limit)


def measure(model, time_limit):
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # Else the warm-up's memory would be reused.
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before, wall, cpu = resident("VmRSS"), time.perf_counter(), time.process_time()
    result = mom.solve(model, time_limit=time_limit)
    wall, cpu, peak = time.perf_counter() - wall, time.process_time() - cpu, resident("VmHWM")
    sdps = sum(bool(record.sdp_solver) and not record.nodes for record in result.history)
    return str(result.status), sdps, (wall, cpu, (peak - before) / 1e6), peak / 1e6


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SHAPES)}")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--time-limit", type=float, help="instead of the default of `solve`")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.names) - set(SHAPES):
        parser.error(f"there is no shape {unknown.pop()!r}; choose from {', '.join(SHAPES)}")
    print(f"{'shape':8}" + "".join(f"{head:>10}" for head in HEADS.split()))
    for name in arguments.names or ["chain", "one_row"]:
        last = None, None, None
        for n in arguments.sizes:
            work = prepare, (name, n, arguments.time_limit), LONGEST_RUN, core_count()
            status, sdps, figures, process = isolated(*work)
            cells = [f"{n:,}", status, sdps]
            for now, before, digits in zip(figures, last, (1, 1, 0), strict=True):
                cells += f"{now:,.{digits}f}", f"{now / before:.1f}" if before else ""
            cells.append(f"{process:,.0f}")
            print(f"{name:8}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
            last = figures


if __name__ == "__main__":
    main()
