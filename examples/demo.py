"""Place sensors in the plane from measured distances, and find every layout that fits best.

Each sensor has measured its distance to a few neighbours, with some noise. The least-squares fit
is a sparse quartic with many local minima. All the anchors stand on one line, so the mirror image
of the network fits exactly as well: the solver proves the best fit, and lists both layouts.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom

SENSORS = 12
NEIGHBOURS = 3


def survey():
    """The true positions, the anchors, and noisy squared distances between close pairs."""
    rng = np.random.default_rng(1)
    sensors = {i: np.array([i / 2, (-1) ** i * rng.uniform(0.4, 1)]) for i in range(SENSORS)}
    anchors = {f"anchor {k}": np.array([k - 1.0, 0.0]) for k in range(SENSORS // 2 + 2)}
    pairs = [(i, j) for i in sensors for j in range(max(0, i - NEIGHBOURS), i)]
    pairs += [(i, f"anchor {i // 2 + k}") for i in sensors for k in (0, 2)]
    places = sensors | anchors
    distances = {
        (i, j): float(np.sum((places[i] - places[j]) ** 2) + rng.normal(scale=0.05))
        for i, j in pairs
    }
    return sensors, anchors, distances


def build(anchors, distances):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SENSORS), bounds=(-1, SENSORS / 2))
    m.y = pyo.Var(range(SENSORS), bounds=(-2, 2))
    places = {i: (m.x[i], m.y[i]) for i in range(SENSORS)}
    places |= {name: place.tolist() for name, place in anchors.items()}

    def squared_distance(i, j):
        return sum((a - b) ** 2 for a, b in zip(places[i], places[j], strict=True))

    m.misfit = pyo.Objective(
        expr=sum((squared_distance(*pair) - measured) ** 2 for pair, measured in distances.items())
    )
    return m


def main():
    sensors, anchors, distances = survey()
    model = build(anchors, distances)
    print(f"Locating {SENSORS} sensors from {len(distances)} noisy distances.\n")
    result = mom.solve(model, time_limit=120)
    print(result, end="\n\n")

    titles = ["true position", *(f"layout {k + 1}" for k in range(len(result.solutions)))]
    print("sensor" + "".join(f"{title:>18}" for title in titles))
    for i, truth in sensors.items():
        places = [truth, *((found[model.x[i]], found[model.y[i]]) for found in result.solutions)]
        print(f"{i:6}" + "".join(f"    ({x:5.2f}, {y:5.2f})" for x, y in places))
    return result


if __name__ == "__main__":
    main()
