"""Solves awkward small models with known answers. Exits with 1 on a wrong claim or a crash."""

import argparse
import itertools
import sys

from . import FAMILIES, FUNCTION_SEEDS, family_of, generate, seeds_of
from .runner import attempt, run

STATUSES = ("optimal", "infeasible", "unbounded", "feasible", "bounded", "unknown", "refused")
COLUMNS = {
    "models": lambda o: 1,
    "wrong": lambda o: any(not fault.startswith("crash") for fault in o.faults),
    "crash": lambda o: any(fault.startswith("crash") for fault in o.faults),
    **{status: lambda o, status=status: o.status == status for status in STATUSES},
    "estimate": lambda o: o.estimate,
    "warned": lambda o: bool(o.warnings),
    "certified": lambda o: o.certified,
    "seconds": lambda o: o.seconds,
}


def show(seed, time_limit, certificates):
    """Print a case, and solve it in this process."""
    case = generate(seed)
    print(f"seed {seed}: {family_of(seed)}, with {', '.join(case.disguises) or 'no disguise'}")
    for name in case.lengths:
        v = case.model.component(name)
        domain = v.domain if v.is_integer() or v.is_continuous() else list(v.domain)
        print(f"  {name} in {domain}, bounds {v.bounds}, start {v.value}")
    print(f"  {case.model.objective.sense.name} {case.model.objective.expr}")
    for name in case.units:
        if name != "objective":
            print(f"  {name}: {case.model.component(name).expr}")
    answer = f" {float(case.value)!r} at {case.optimizers}" if case.optimizers else ""
    print(f"truth: {case.truth}{answer}")
    outcome = attempt(seed, time_limit, certificates)
    print(f"said: {outcome.status}. {outcome.message}")
    print(*outcome.warnings, *(outcome.faults or ["no wrong claim"]), sep="\n")
    return outcome


def report(outcomes):
    """Print a table by family, and the seeds that deserve a look."""
    groups = {name: [o for o in outcomes if family_of(o.seed) == name] for name in FAMILIES}
    print("family".ljust(18), *COLUMNS)
    for name, group in (groups | {"all": outcomes}).items():
        if group:
            cells = (
                f"{sum(map(count, group)):{len(title)}.0f}" for title, count in COLUMNS.items()
            )
            print(name.ljust(18), *cells)
    print("refused:", sorted(o.seed for o in outcomes if o.status == "refused"))
    print("warned:", sorted(o.seed for o in outcomes if o.warnings))
    print("failed:", sorted(o.seed for o in outcomes if o.faults))


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.awkward", description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="how many models")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--family", choices=FAMILIES, help="take only this family's seeds")
    parser.add_argument("--functions", action="store_true", help="draw exp, log, sines and steps")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--time-limit", type=float, default=0.3, help="seconds per model")
    parser.add_argument(
        "--certificates", type=float, default=0.0, metavar="SHARE", help="the share to certify"
    )
    parser.add_argument("--show", type=int, metavar="SEED", help="print and solve one model")
    options = parser.parse_args(arguments)
    if options.jobs < 1 or options.count < 1:
        parser.error("--jobs and --count must be at least 1")
    if options.show is not None:
        return int(bool(show(options.show, options.time_limit, options.certificates).faults))
    seeds = seeds_of(options.family, options.seed + FUNCTION_SEEDS * options.functions)
    chosen, outcomes = itertools.islice(seeds, options.count), []
    for outcome in run(chosen, options.jobs, options.time_limit, options.certificates):
        outcomes.append(outcome)
        for fault in outcome.faults:
            print(outcome.seed, family_of(outcome.seed), fault, flush=True)
    report(outcomes)
    return int(any(o.faults for o in outcomes))


if __name__ == "__main__":
    sys.exit(main())
