"""A proof that anyone can check: no box with a surface of 6 holds more than the unit cube.

The solve's bound comes with an identity in the model's own variables. At the best box its
multipliers are the shadow prices. Saved to a file, it is checked in rational arithmetic, with no
solver. The same file proves nothing about a model with more material.
"""

import tempfile
from pathlib import Path

import pyomo.environ as pyo

import pyomo_mom as mom


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.material = pyo.Param(initialize=6, mutable=True)
    m.side = pyo.Var(range(3), bounds=(0, 3))
    x, y, z = m.side.values()
    m.surface = pyo.Constraint(expr=2 * (x * y + y * z + z * x) <= m.material)
    m.volume = pyo.Objective(expr=x * y * z, sense=pyo.maximize)
    return m


def main() -> tuple[float, mom.Verification, mom.Verification]:
    m = build()
    certificate = mom.solve(m).certificate
    print(certificate)
    price = pyo.value(certificate.multiplier(m.surface))
    print(f"One more unit of material is worth {price:.3f} of volume.")

    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := Path(folder, "proof.json"))
        check = mom.verify(path, m)
        print(check.reason)
        m.material = 7
        other = mom.verify(path, m)
        print(other.reason)
    return price, check, other


if __name__ == "__main__":
    main()
