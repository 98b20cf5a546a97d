"""The double integrator's least time, which is 3.5: each order's bound, and when it was known.

Run `python -m benchmarks.moments`. It fails if 3.49 takes over 60 s, or if a bound passes 3.5.
"""

import sys
import time

import pyomo_mom as mom
from examples.control_bounds import build

TARGET, OPTIMUM, SECONDS = 3.49, 3.5, 60.0


def main() -> int:
    mom.probability_bound([], order=1)  # Loads the kernels.
    started = time.process_time()
    result = mom.control_bound(build(), time_limit=SECONDS)
    seconds = time.process_time() - started
    print("| Order | Largest block | Moments | Bound | Seconds so far |\n|---|---|---|---|---|")
    for r in result.history:
        print(
            f"| {r.order} | {r.largest_block} | {r.n_moments} | {r.bound:.5f} | {r.elapsed:.2f} |"
        )
    print(f"\n{result}\nCPU seconds in all: {seconds:.2f}")
    reached = any(r.bound >= TARGET and r.elapsed <= SECONDS for r in result.history)
    return int(not (reached and result.bound_is_safe and result.bound <= OPTIMUM))


if __name__ == "__main__":
    sys.exit(main())
