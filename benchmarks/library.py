"""Our solver against SCIP, on a folder of Pyomo model files with a .solu file.

    python -m benchmarks.library FOLDER [PATTERN ...] [--time-limit 10] [--output results]

MINLPLib offers its instances in this form. The files are run as Python, so use only those you
trust. Each solve has its own process and one thread. The exit status is 1 if our solver crashes or
gives a wrong answer.
"""

import argparse
import csv
import fnmatch
import sys
from collections import Counter
from pathlib import Path

from benchmarks import contestants
from benchmarks.isolation import Crash, isolated
from benchmarks.references import Reference, judge, read_solu

COLUMNS = ["name", "solver", "verdict", "seconds", "status", "bound", "objective", "best", "reason"]
VERDICTS = ("solved", "open", "wrong", "crash")
STYLES = {"mom": ("pyomo_mom", "#0072B2", "-"), "scip": ("SCIP", "#D55E00", "--")}


def run(path, solver, reference, arguments):
    record = {"name": path.stem, "solver": solver, "best": reference.best}
    task = solver, path, arguments.time_limit, arguments.gap, not arguments.no_branch
    try:
        answer = isolated(contestants.prepare, task, 2 * arguments.time_limit + 30, threads=1)
    except (Crash, TimeoutError) as error:
        return record | {"verdict": "crash", "reason": str(error)}
    verdict, reason = judge(answer, reference, arguments.gap)
    return record | answer | {"verdict": verdict, "reason": reason}


def line(record):
    def cell(name, width, form):
        return f"{'' if record.get(name) is None else format(record[name], form):>{width}}"

    figures = "".join(cell(name, 16, ".8g") for name in ("bound", "objective", "best"))
    start = f"{record['name']:28}{record['solver']:7}{record['verdict']:7}"
    return f"{start}{cell('seconds', 8, '.2f')}{figures}  {record['reason']}".rstrip()


def solved(records, solver):
    """The seconds, by name."""
    own = (record for record in records if record["solver"] == solver)
    return {record["name"]: record["seconds"] for record in own if record["verdict"] == "solved"}


def summarize(records, solvers):
    print(f"\n{'':7}" + "".join(f"{verdict:>8}" for verdict in VERDICTS) + "   solved by it alone")
    for solver in solvers:
        counts = Counter(record["verdict"] for record in records if record["solver"] == solver)
        others = [solved(records, other) for other in solvers if other != solver]
        alone = set(solved(records, solver)).difference(*others)
        cells = "".join(f"{counts[verdict]:8}" for verdict in VERDICTS)
        print(f"{solver:7}{cells}{len(alone):21}")


def plot(records, solvers, limit, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, total = figure.subplots(), len(records) // len(solvers)
    first, last = 0.01, max([limit, *(t for s in solvers for t in solved(records, s).values())])
    for solver in solvers:
        times = sorted(max(seconds, first) for seconds in solved(records, solver).values())
        name, colour, dashes = STYLES[solver]
        counts = [*range(len(times) + 1), len(times)]
        label = f"{name}: {len(times)}"
        axes.step([first, *times, last], counts, dashes, where="post", color=colour, label=label)
    axes.set(xscale="log", xlim=(first, last), ylim=(0, 1.03 * total))
    axes.set(xlabel="Seconds, on one thread", ylabel=f"Instances solved, of {total}")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=150)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="such as 'ex8_*'")
    parser.add_argument("--solver", choices=list(STYLES), help="run this one only")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds (default: 10)")
    parser.add_argument("--gap", type=float, default=1e-4, help="relative and absolute")
    parser.add_argument("--no-branch", action="store_true", help="ours may not split the domain")
    parser.add_argument("--output", default="results", help="writes OUTPUT.csv and OUTPUT.png")
    arguments = parser.parse_intermixed_args(argv)
    solvers = [arguments.solver] if arguments.solver else list(STYLES)
    paths = [
        path
        for path in sorted(arguments.folder.glob("*.py"))
        if any(fnmatch.fnmatch(path.stem, pattern) for pattern in arguments.patterns or ["*"])
    ]
    files = list(arguments.folder.glob("*.solu"))
    if not paths or len(files) != 1:
        parser.error(f"{arguments.folder} needs matching .py models and exactly one .solu file")
    try:
        references = read_solu(files[0])
    except ValueError as error:
        parser.error(str(error))

    records = []
    figures = "".join(f"{name:>16}" for name in ("bound", "objective", "best known"))
    print(f"{'name':28}{'solver':7}{'verdict':7}{'seconds':>8}{figures}")
    with open(f"{arguments.output}.csv", "w", newline="", encoding="utf-8", buffering=1) as file:
        writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for path in paths:
            for solver in solvers:
                records.append(run(path, solver, references.get(path.stem, Reference()), arguments))
                writer.writerow(records[-1])
                print(line(records[-1]), flush=True)
    summarize(records, solvers)
    plot(records, solvers, arguments.time_limit, f"{arguments.output}.png")
    return int(any(r["solver"] == "mom" and r["verdict"] in ("wrong", "crash") for r in records))


if __name__ == "__main__":
    sys.exit(main())
