"""Certificates of large sparse and of dense models: time to prove, size, and time to verify.

    python -m benchmarks.certificates [NAME ...]

Times are seconds of CPU, on one thread. Proving includes an exact check of its own. Verifying reads
the file and compares it with the model. The gap is between the verified and the reported bound,
relative to the latter (or to 1). The exit status is 1 for an invalid proof or a gap over 1e-5.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.base import tolerances

# The model, and the options of its solve.
MODELS = {
    "rosenbrock": (lambda: families.rosenbrock(1001), {}),
    "broyden_tridiagonal": (lambda: families.broyden_tridiagonal(1002), {}),
    "control": (lambda: families.control(1001), {}),
    "rosenbrock_balls": (lambda: families.with_balls(families.rosenbrock(1000)), {}),
    "chain_1001_2": (lambda: families.quartic_chain(1001, 2), {}),
    "chain_2002_4": (lambda: families.quartic_chain(2002, 4), {"order": 2}),
    "max_cut_60": (lambda: families.random_max_cut(60), {}),
    "max_cut_80": (lambda: families.random_max_cut(80), {}),
    "box_qp_100": (lambda: families.box_qp(100), {}),
}
LINE = "{:<20}{:>8}{:>7}{:>7}{:>7}{:>8}{:>7}{:>8}{:>18}{:>9}"


def timed(work):
    start = time.process_time()
    return work(), f"{time.process_time() - start:.1f}"


def measure(name, path):
    """Prints a line. Whether the proof is good."""
    build, options = MODELS[name]
    model = build()
    result, solving = timed(lambda: mom.solve(model, threads=1, **options))
    certificate, proving = timed(lambda: result.certify(time_limit=300))
    certificate.save(path)
    check, verifying = timed(lambda: mom.verify(path, model))
    if not check:
        print(f"{name:<20}{check.reason}")
        return False
    bound, best = float(check.bound), max(result.history, key=lambda record: record.bound)
    gap = abs(bound - result.bound) / max(1.0, abs(result.bound))
    sizes = best.n_cliques, best.largest_block, len(certificate.leaves)
    costs = solving, proving, f"{path.stat().st_size / 1e6:.1f}", verifying
    print(LINE.format(name, *sizes, *costs, f"{bound:.10g}", f"{gap:.0e}"), flush=True)
    return gap <= tolerances.PROOF_SHORTFALL


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODELS))
    names = parser.parse_args(arguments).names or list(MODELS)
    if unknown := [name for name in names if name not in MODELS]:
        parser.error(f"there is no model {unknown[0]!r}; choose from {', '.join(MODELS)}")
    families.warm_up()
    columns = "model cliques block leaves solve prove MB verify bound gap"
    print(LINE.format(*columns.split()))
    with tempfile.TemporaryDirectory() as folder:
        good = [measure(name, Path(folder, "proof.json")) for name in names]
    return 0 if all(good) else 1


if __name__ == "__main__":
    sys.exit(main())
