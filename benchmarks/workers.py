"""The gain from threads and from executors, on models whose time goes into splitting the domain.

    python -m benchmarks.workers [--workers N] [--repeats N] [--time-limit SECONDS] [--no-executors]

Each model is solved on one core, with `threads` = N, and then through executors of N threads, N
processes and, if Dask is installed, a local cluster of N processes. The workers are started and
warmed before the clock runs. A row has the median of the repeats, which take turns. The machine
needs N idle cores.
"""

import argparse
import importlib.util
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom
from benchmarks import families


def spread(n):
    """The largest least squared distance of n points in the unit square: 1/2 for 5, 13/36 for 6."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), bounds=(0, 1))
    y = model.y = pyo.Var(range(n), bounds=(0, 1))
    model.least = pyo.Var(bounds=(0, 2))
    model.apart = pyo.Constraint(
        list(combinations(range(n), 2)),
        rule=lambda _, i, j: (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= model.least,
    )
    model.sorted = pyo.Constraint(range(n - 1), rule=lambda _, i: x[i] <= x[i + 1])
    model.distance = pyo.Objective(expr=model.least, sense=pyo.maximize)
    return model


def dense_quadratic(n, **domain):
    """A random indefinite quadratic with every product in it."""
    weights = np.random.default_rng(0).integers(-50, 51, (n, n)).tolist()
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), **domain)
    terms = (weights[i][j] * x[i] * x[j] for i in range(n) for j in range(i + 1))
    model.cost = pyo.Objective(expr=sum(terms))
    return model


MODELS = {
    "6 points in a square": partial(spread, 6),
    "7 points in a square": partial(spread, 7),
    "40 spins": partial(dense_quadratic, 40, within=[-1, 1]),
    "24 integers in [-3, 3]": partial(dense_quadratic, 24, within=pyo.Integers, bounds=(-3, 3)),
}


def warm_up():
    """Also the kernels that only a tree uses."""
    families.warm_up()
    mom.solve(spread(5), threads=1)


def local_cluster(workers):
    """A client that owns its cluster, which listens on the loopback address alone."""
    from distributed import Client

    return Client(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Its health routes stay on.
        worker_dashboard_address=None,
        set_as_default=False,
    )


def executors(workers, stack):
    spawn = multiprocessing.get_context("spawn")
    processes = stack.enter_context(ProcessPoolExecutor(workers, spawn, warm_up))
    list(processes.map(time.sleep, [5] * workers))
    found = {
        f"a pool of {workers} threads": stack.enter_context(ThreadPoolExecutor(workers)),
        f"{workers} processes": processes,
    }
    if importlib.util.find_spec("distributed"):
        client = stack.enter_context(local_cluster(workers))
        client.run(warm_up)
        found[f"Dask, {workers} workers"] = client.get_executor()
    return found


def timed(build, **options):
    model, start = build(), time.perf_counter()
    result = mom.solve(model, **{"threads": 1, **options})
    return time.perf_counter() - start, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--no-executors", action="store_true")
    arguments = parser.parse_args()
    warm_up()
    print("| Model | Run by | Status | Objective | Nodes | Nodes/s | Seconds | Gain |")
    print("|---|---|---|--:|--:|--:|--:|--:|")
    with ExitStack() as stack:
        count = arguments.workers
        ways = {"one core": {}, f"threads={count}": {"threads": count}}
        if not arguments.no_executors:
            ways |= {way: {"executor": own} for way, own in executors(count, stack).items()}
        for name, build in MODELS.items():
            runs = {way: [] for way in ways}
            for way in list(ways) * arguments.repeats:
                runs[way].append(timed(build, time_limit=arguments.time_limit, **ways[way]))
            seconds = {way: statistics.median(s for s, _ in runs[way]) for way in ways}
            for way in ways:
                result = runs[way][0][1]
                nodes = sum(record.nodes for record in result.history)
                closed = all(r.status == "optimal" for _, r in runs[way] + runs["one core"])
                gain = f"{seconds['one core'] / seconds[way]:.2f}" if closed else ""
                print(
                    f"| {name} | {way} | {result.status} | {result.objective:.7g} | {nodes:,} "
                    f"| {nodes / seconds[way]:.0f} | {seconds[way]:.1f} | {gain} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
