"""The prices of an option that allow no arbitrage, with no model of the market.

Calls are quoted at five strikes, and one at a strike in between is to be priced.
The multipliers are the portfolio of quoted calls that covers the new one at the least cost.
"""

import pyomo.environ as pyo

import pyomo_mom as mom

QUOTES = {95: 12.875, 100: 8.375, 110: 1.875, 115: 0.625, 120: 0.25}


def main() -> tuple[mom.Result, mom.Result, mom.Result]:
    m = pyo.ConcreteModel()
    m.price = pyo.Var(["a", "b"], within=pyo.NonNegativeReals)
    a, b = m.price.values()

    quotes = [(mom.maximum(a - strike, 0), price) for strike, price in QUOTES.items()]
    low = mom.expectation_bound(mom.maximum(a - 105, 0), quotes, sense=pyo.minimize)
    high = mom.expectation_bound(mom.maximum(a - 105, 0), quotes)
    print(f"A call at 105 is worth between {low.bound:.3f} and {high.bound:.3f}. To cover it, hold")
    for strike, amount in zip(QUOTES, high.multipliers, strict=True):
        print(f"  {round(amount, 3) + 0:5.2f} calls at {strike}")

    covariances = [(a * a, 100**2 + 400), (b * b, 100**2 + 100), (a * b, 100**2 + 100)]
    basket = mom.maximum((a + b) / 2 - 105, 0)
    most = mom.expectation_bound(basket, [(a, 100), (b, 100), *covariances])
    print(f"From means and covariances, a call on the basket is worth at most {most.bound:.3f}.")
    return low, high, most


if __name__ == "__main__":
    main()
