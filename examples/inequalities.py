"""Classical inequalities, proved in exact arithmetic, and one that is false."""

import pyomo.environ as pyo

import pyomo_mom as mom


def main() -> dict[str, mom.Proof]:
    m = pyo.ConcreteModel()
    m.free = pyo.Var(["x", "y"])
    m.side = pyo.Var(["a", "b", "c"], within=pyo.NonNegativeReals)
    (x, y), (a, b, c) = m.free.values(), m.side.values()

    quartic = 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4
    print(f"{quartic} is the sum of the squares of")
    for square in mom.sos_decomposition(quartic):
        print("   ", square)
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    print("Motzkin's polynomial has the squares:", mom.sos_decomposition(motzkin))

    schur = a * (a - b) * (a - c) + b * (b - a) * (b - c) + c * (c - a) * (c - b)
    triangle = [a <= b + c, b <= a + c, c <= a + b]
    sides = 2 * (a * b + b * c + c * a) - (a**2 + b**2 + c**2)
    proofs = {
        "Motzkin": mom.prove_nonnegative(motzkin),
        "Schur": mom.prove_nonnegative(schur),
        "a triangle's sides": mom.prove_nonnegative(sides, where=triangle),
        "any three lengths": mom.prove_nonnegative(sides),
    }
    for name, proof in proofs.items():
        if proof.proved:
            print(f"{name}: proved, in the form of {proof.method}")
        else:
            print(f"{name}: false at", {v.name: at for v, at in proof.counterexample.items()})
    return proofs


if __name__ == "__main__":
    main()
