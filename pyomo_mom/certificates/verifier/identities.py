"""The check of one sum-of-squares identity."""

import decimal

from flint import fmpq

from pyomo_mom.certificates.verifier.document import (
    ENVELOPE_SIGNS,
    HYPERMETRIC,
    End,
    Envelope,
    Fact,
    Identity,
    Monomial,
    Multiplier,
    Poly,
    Range,
    Square,
)
from pyomo_mom.certificates.verifier.envelopes import check_envelope
from pyomo_mom.certificates.verifier.functions import is_in_force
from pyomo_mom.certificates.verifier.intervals import Enclosure, is_empty, meet
from pyomo_mom.certificates.verifier.limits import (
    MOST_DIGITS,
    MOST_GRID_VALUES,
    Budget,
    InvalidProof,
    limited,
    require_bits,
)
from pyomo_mom.certificates.verifier.polynomials import (
    ONE,
    ZERO,
    Expander,
    add_to,
    on_grid,
    shifted,
    tidy,
    times,
)
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.semidefinite import is_semidefinite


def quadratic_form(square: Square) -> Poly:
    """Expand weight·bᵀGb."""
    form: Poly = {}
    for i, (first, row) in enumerate(zip(square.basis, square.gram, strict=True)):
        require_bits(0)
        for j, entry in enumerate(row):
            if entry:
                monomial = tuple(sorted(first + square.basis[j]))
                form[monomial] = limited(
                    form.get(monomial, ZERO) + (entry if i == j else 2 * entry)
                )
    return {monomial: limited(square.weight * value) for monomial, value in form.items()}


class FramedRegion:
    """A region in the variables u of an identity's frame. What it returns is true there."""

    def __init__(self, region: Region, identity: Identity, budget: Budget) -> None:
        self.region, self.budget, self._frame = region, budget, identity.frame
        self.expand = Expander(region.model, self._image, budget)
        self._facts: dict[Fact, Poly] = {}
        self._reaches: dict[int, End] = {}
        self._roots = {}
        for i, values in identity.grid.items():
            budget.spend()
            left = region.values(i, MOST_GRID_VALUES)
            if left is None or not set(left) <= set(values):
                raise InvalidProof(f"{region.name(i)} has values that its grid lacks")
            self._roots[i] = [self._coordinate(i, value) for value in values]

    def _image(self, i: int) -> Poly:
        centre, radius = self._frame.get(i, (ZERO, ONE))
        return {(): centre, (i,): radius} if centre else {(i,): radius}

    def _coordinate(self, i: int, x: fmpq) -> fmpq:
        centre, radius = self._frame.get(i, (ZERO, ONE))
        return (x - centre) / radius

    def range(self, i: int) -> Range:
        low, high = (None if x is None else self._coordinate(i, x) for x in self.region.ranges[i])
        return low, high

    def reach(self, monomial: Monomial) -> End:
        """Bound the absolute value of a monomial on the region."""
        size = ONE
        for i in monomial:
            if i not in self._reaches:
                low, high = self.range(i)
                self._reaches[i] = None if low is None or high is None else max(abs(low), abs(high))
            if (factor := self._reaches[i]) is None:
                return None
            size = limited(size * factor)
        return size

    def size(self, polynomial: Poly) -> End:
        """Bound the absolute value of a polynomial on the region, term by term."""
        total = ZERO
        for monomial, value in polynomial.items():
            self.budget.spend()
            if (reach := self.reach(monomial)) is None:
                return None
            total = limited(total + abs(value) * reach)
        return total

    def reduce(self, polynomial: Poly) -> Poly:
        return on_grid(polynomial, self._roots, self.budget)

    def fact(self, fact: Fact) -> Poly:
        if fact[0] == HYPERMETRIC:
            for i, _ in fact[2]:
                if (reach := self.reach((i,))) is None or reach > 1:
                    raise InvalidProof(
                        f"{self.region.name(i)} may leave the cube of a hypermetric factor"
                    )
            return hypermetric_polynomial(fact)
        if fact not in self._facts:
            self._facts[fact] = self.expand(fact_polynomial(self.region, fact, self.budget))
        return self._facts[fact]

    def product(self, facts: tuple[Fact, ...]) -> Poly:
        product: Poly = {(): ONE}
        for fact in facts:
            product = times(product, self.fact(fact), self.budget)
        return product

    def equality(self, k: int) -> Poly:
        row = self.region.row(("row", k))
        if row.lower is None or row.upper is None or row.lower != row.upper:
            raise InvalidProof(f"{row.name!r} is used as an equality, and is none")
        return self.fact(("lower", k))

    def total(self, squares: list[Square]) -> Poly:
        total: Poly = {}
        for square in squares:
            if square.basis == [()] and len(square.facts) == 1:
                self.budget.spend()
                weight = limited(square.weight * square.gram[0][0])
                add_to(total, self.fact(square.facts[0]), weight)
            else:
                product = self.product(square.facts)
                add_to(total, times(quadratic_form(square), product, self.budget))
        return total

    def remainder(self, identity: Identity) -> Poly:
        """Compute the left-hand side less the right-hand side, on the grid."""
        budget, multiplier = self.budget, identity.multiplier
        body = {} if identity.refutes else self.expand(self.region.goal.body)
        rest = excess = shifted(body, identity.bound)
        if multiplier:
            whole = self.total(multiplier.squares)
            add_to(whole, multiplier.base)
            rest = times(whole, excess, budget)
            if multiplier.power:
                power = excess
                for _ in range(multiplier.power - 1):
                    power = times(power, excess, budget)
                add_to(rest, power, -ONE)
        add_to(rest, self.total(identity.squares), -ONE)
        for multiple in identity.multiples:
            add_to(rest, times(multiple.factor, self.equality(multiple.row), budget), -ONE)
        return self.reduce(rest)

    def floor(self, multiplier: Multiplier) -> fmpq:
        floor = Enclosure(multiplier.base, self.range).whole[0]
        if floor is None or floor < 0:
            raise InvalidProof("the multiplier may be negative")
        return floor

    def conclusion(self, identity: Identity) -> fmpq:
        """Compute the lower bound that follows if the identity holds, with its residual."""
        multiplier = identity.multiplier
        if multiplier is None:
            return identity.bound - identity.residual
        if (floor := self.floor(multiplier)) > 0:
            return identity.bound - identity.residual / floor
        if identity.residual or not (multiplier.power or self._holds_at_zeros(identity)):
            raise InvalidProof("the multiplier may be zero, and nothing covers that case")
        return identity.bound

    def _holds_at_zeros(self, identity: Identity) -> bool:
        """Test the bound by intervals where the multiplier vanishes.

        A sum of nonnegative terms is zero only where each of its pure powers is.
        """
        assert identity.multiplier is not None
        base = {m: c for m, c in identity.multiplier.base.items() if c}
        floors = (Enclosure({m: c}, self.range).whole[0] for m, c in base.items())
        if identity.refutes or any(floor is None or floor < 0 for floor in floors):
            return False
        zeros = {m[0] for m in base if m and m[0] == m[-1]}
        body = self.expand(self.region.goal.body)
        rest = {m: c for m, c in body.items() if zeros.isdisjoint(m)}
        floor = Enclosure(rest, self.range).whole[0]
        return floor is not None and floor >= identity.bound


def fact_polynomial(region: Region, fact: Fact, budget: Budget) -> Poly:
    """Write a fact in the model's symbols. Raise unless it is nonnegative on the region.

    An envelope is taken to hold on its own range, which `check_identity` makes sure of.
    """
    kind, index, *ends = fact
    if kind in ENVELOPE_SIGNS:
        return _envelope_polynomial(region, Envelope.of(fact), budget)
    if kind in ("lower", "upper"):
        row = region.row(("row", index))
        if (side := row.lower if kind == "lower" else row.upper) is None:
            raise InvalidProof(f"{row.name!r} has no {kind} side")
        return shifted(row.body, side, ONE if kind == "lower" else -ONE)
    (low, high), x = region.ranges[index], (index,)
    if kind == "above" and low is not None and low >= ends[0]:
        return {x: ONE, (): -ends[0]}
    if kind == "below" and high is not None and high <= ends[0]:
        return {x: -ONE, (): ends[0]}
    if kind == "gap" and region.is_discrete(index):
        a, b = sorted(ends)
        if is_empty(meet(region.moved_in(index, a, b, strictly=True), (low, high))):
            return {x + x: ONE, x: -a - b, (): a * b}
    raise InvalidProof(f"the factor '{kind}' of {region.name(index)} may be negative")


def hypermetric_polynomial(fact: Fact) -> Poly:
    """Expand ((b₀ + Σ bᵢuᵢ)² - 1)/2 with each uᵢ² as 1. Raise unless the b have an odd sum.

    At each vertex of the cube [-1, 1]ⁿ the square is then odd, and so at least 1. The polynomial is
    multilinear, and so is nonnegative on the whole cube.
    """
    _, constant, pairs = fact
    if (constant + sum(b for _, b in pairs)) % 2 == 0:
        raise InvalidProof("the numbers of a hypermetric factor have an even sum")
    terms: dict[Monomial, int] = {(): (constant**2 + sum(b * b for _, b in pairs) - 1) // 2}
    for k, (j, b) in enumerate(pairs):
        if k and pairs[k - 1][0] >= j:
            raise InvalidProof("the variables of a hypermetric factor must increase")
        terms[j,] = constant * b
        for i, a in pairs[:k]:
            terms[i, j] = a * b
    return {monomial: fmpq(value) for monomial, value in terms.items() if value}


def _envelope_polynomial(region: Region, envelope: Envelope, budget: Budget) -> Poly:
    application, box = region.function(envelope.number), region.ranges.__getitem__
    title = region.title(("function", envelope.number))
    if not is_in_force(application, box):
        raise InvalidProof(f"{title} may not be in force, since its `unless_zero` may be zero")
    arguments = Enclosure(application.argument, box).whole
    if meet(arguments, (envelope.lower, envelope.upper)) != arguments:
        raise InvalidProof(f"the argument of {title} may be outside the range of its envelope")
    offset, total = shifted(application.argument, envelope.centre), Poly()
    for coefficient in reversed(envelope.coefficients):
        total = times(total, offset, budget)
        add_to(total, {(): -envelope.sign * coefficient})
    add_to(total, {(application.result,): envelope.sign * ONE})
    return tidy(total)


def check_identity(region: Region, identity: Identity, budget: Budget) -> None:
    """Raise unless the identity holds, and proves the region's goal."""
    own = identity.multiplier.squares if identity.multiplier else []
    for k, square in enumerate([*identity.squares, *own]):
        budget.spend()
        if square.weight < 0 or not is_semidefinite(square.gram, budget):
            raise InvalidProof(f"the Gram matrix of square {k} is not positive semidefinite")
    for fact in dict.fromkeys(f for square in (*identity.squares, *own) for f in square.facts):
        if fact[0] in ENVELOPE_SIGNS:
            check_envelope(region.function(fact[1]), Envelope.of(fact), budget)
    framed = FramedRegion(region, identity, budget)
    size = framed.size(framed.remainder(identity))
    if size is None:
        raise InvalidProof("the identity does not hold: its sides differ in an unbounded term")
    if size > identity.residual:
        raise InvalidProof(
            f"the identity does not hold: its sides differ by up to {short(size)}, "
            f"and its stated residual is {short(identity.residual)}"
        )
    value = framed.conclusion(identity)
    if identity.refutes and not value > 0:
        raise InvalidProof("the identity gives no contradiction")
    if not identity.refutes and not region.goal.is_met(value):
        raise InvalidProof(f"the identity gives only {short(value)}, which is less than is claimed")


def short(number: fmpq, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """Format a number to ten digits."""
    if max(number.p.bit_length(), number.q.bit_length()) > 10 * MOST_DIGITS:
        return f"a number of the size 2^{number.p.bit_length() - number.q.bit_length()}"
    context = decimal.Context(10, rounding, traps=[])
    value = context.normalize(context.divide(int(number.p), int(number.q)))
    return f"{value:f}" if -5 < value.adjusted() < 10 else f"{value:e}"
