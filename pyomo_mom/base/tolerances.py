"""Every numerical tolerance, with its reason. The user's own are options."""

# Floating point

ROUNDING = 4e-16
"""The error allowed for in a short sum of products, relative to its terms: about four roundings."""

CANCELLATION = 3e-16
"""A coefficient this small beside the terms that were summed to make it is only their rounding."""

DATA_ROUNDING = 1e-15
"""A coefficient that the user computed may be off by this share: a handful of operations."""

INTEGRALITY = 1e-7
"""An inferred bound this near a whole number admits it. The user's own bounds hold exactly."""

FIXED_VALUE = 1e-5
"""A fixed variable may miss a bound or an integer by this, times its range if that is below 1. Its
value often comes from another solver, and this is the usual tolerance on integrality."""

FIXED_VALUE_RELATIVE = 2e-8
"""It may also miss a bound by this share of its size: Ipopt widens bounds by half as much."""

# Presolve

PROPAGATION_SLACK = 1e-13
"""Propagated bounds are widened by this share of a row's terms, far more than their rounding."""

INFEASIBILITY_MARGIN = 1e-9
"""A row must miss by this share of its terms to be infeasible: 0.1 + 0.2 == 0.3 must hold."""

PROPAGATION_GAIN = 1e-3
"""Propagation goes on while it cuts a range by this share. Less is seldom worth a round."""

PROBING_GAIN = 0.03
"""The same within a probe, of which there are hundreds."""

LARGEST_BOUND = 1e15
"""An inferred bound past this says nothing, and its powers would overflow."""

LARGEST_BIG_M = 1e6
"""Past this, x ≤ M·s lets a relaxation's error in s free x, so a product states it instead."""

OFF_ZERO = 1e-100
"""Stands for a zero that a domain excludes. Its tenth root is negligible, and its cube no zero."""

PIVOT_RATIO = 1e-4
"""A variable is solved for only if its coefficient is at least this share of its row's largest."""

DEPENDENCE = 1e-10
"""A row that elimination shrinks to this share of its size depends on the others."""

RELIABLE = 1e-9
"""A reduction is made only if its error is at most this share of the quantity that it defines."""

UNRELIABLE = 1e-3
"""A row whose coefficients all have errors of this share is only what rounding left."""

LIKELY_REACH = 1e6
"""A row of which only rounding is left is kept from proving infeasibility for variables with no
bound up to this size. Any such row holds to rounding far enough out."""

DEBUG_SLACK = 1e-9
"""A planted point is known only to rounding, so it may be this share outside a reduced problem."""

UNUSUAL_UNITS = (1e-4, 1e7)
"""Variables and rows of a size outside this range are rescaled, so that tolerances near 1 suit."""

BALANCE = 3e2
"""Estimated units are believed if they bring each term within this factor of its row's level."""

# Scaling

THIN = 1e-9
"""A range narrower than this share of its centre (at least 1) is a point, plus some noise."""

SCALING_NOISE = 2e-15
"""The rounding of expanding and shifting a polynomial, relative to the sum of its terms."""

HIDDEN_ODD_TERMS = 1e-3
"""An objective counts as even only if its noise is under this share of the gap tolerance."""

NEGLIGIBLE = 1e-12
"""A scaled term this small beside its row's largest is moved into the row's noise."""

NOISY_EQUALITY = 1e-7
"""An equality with more noise than this is kept as a narrow range."""

USELESS_EQUALITY = 1e-3
"""A compiled relaxation cannot turn it into a range. It charges noise up to this, or drops it."""

# Functions

WHOLE_COMBINATION = 1e-7
"""An argument counts as a whole combination of angles if it is within so many radians of one. What
it misses by is charged to the bound."""

EXTREME = 1e50
"""A product of a few values of this size, or of its reciprocal, can overflow or underflow."""

UNDERFLOW = 1e-300
"""The least positive value that is relied on. A smaller one may have been rounded to 0."""

ENVELOPE_RADII = (1e-40, 1e40)
"""A narrower or wider range gets no envelopes: its fourth power times a derivative may be lost."""

SAME_NODE = 1e-3
"""Envelopes that touch a function within this share of its range are as good as the same."""

STEEPEST_ENVELOPE = 1e-7
"""An envelope is left out if the result has less than this share of its largest coefficient."""

NEGLIGIBLE_GAIN = 1e-2
"""Propagation through functions goes on while it cuts some range by this share."""

# Convexity

TERM_ROUNDING = 2e-14
"""The error of a term with real powers, and its share in that of a sum of thousands of terms."""

CONVEXITY = 1e-10
"""A matrix with a unit diagonal and no eigenvalue below minus this is taken as semidefinite. What
it lacks is charged to each tangent."""

CANCELLED_SLOPE = 1e-7
"""An estimate takes a slope of the Lagrangian as zero if it is this share of the slopes that were
summed. A local solver and an LP both leave far less."""

# SDP solvers

SDP_ACCURACY = 1e-8
"""The relative gap and residuals that a solver aims for: the usual limit of double precision."""

SDP_FINEST_ACCURACY = 1e-11
"""The most that is asked for, when the gap to be closed is tiny beside the objective's terms."""

SDP_STALLED_ACCURACY = 1e-6
"""A solve that stalls at this accuracy has still converged."""

SDP_ROUGH_ACCURACY = 1e-4
"""A solve that stalls short of this has failed."""

MOSEK_STALLED_ACCURACY = 1e-5
"""MOSEK calls a stalled solve optimal at this accuracy. It is its default at `SDP_ACCURACY`."""

CONCLUSIVE_SLACK = 10.0
"""A bound within this many tolerances of the primal value leaves another solver little to gain."""

FIRST_ORDER_SLACK = 100.0
"""A first-order SDP solver aims this many times wider than an interior-point one: each further
digit costs it as much as all before."""

FIRST_ORDER_ROUGH = 1e-2
"""A first-order solver's objective says where its bound will end, once its rows miss by this."""

RAY = 1e-9
"""The residual of a ray, relative to its gain, at which a solver stops. It is checked later."""

PIVOT_SHIFT = 2e-15
"""Added to each pivot, relative to its terms, so that rounding does not make it negative."""

REFINEMENT = 0.02
"""A Newton direction is refined until its error is this share of the residual that it removes."""

SINGLE_ERROR = 30.0
"""Single precision is left once a direction starts with this many times that error."""

LAST_SWEEP = 1e-8
"""Jacobi's method converges quadratically: a sweep that meets no larger cosine is its last."""

LARGEST_PIVOT_SHIFT = 1e-4
"""Past this shift, refinement can no longer recover the Newton direction."""

# Bounds

WIDE_ENCLOSURE = 1e2
"""For a moment that can be larger, absorbing its residual may cost less than charging it."""

VANISHED_DUAL = 1e-3
"""A dual that a projection shrinks to this share was on its way to zero, and is put there."""

FEASIBILITY_MARGIN = 1e-7
"""Models are written for solvers that let a row miss by this much, and some have no point
otherwise: a lower bound of 1e-8 on what the rows force to zero is common."""

FRAGILITY = 1e-3
"""The share of a bound (of at least 1) that may rest on rows holding more exactly than that."""

LARGEST_MOMENT = 1e5
"""Scaled moments past this are running away, and the solver's value then means nothing."""

UNSAFE_REACH = 3.0
"""A bound that is not safe charges the residual at this multiple of the solver's moments."""

LATTICE_SLACK = 1e-4
"""A bound must pass a value of an integer objective by this share of a step to be rounded up."""

LATTICE_STEPS = 1e9
"""With more steps than this in a value, its rounding could reach the slack above."""

# Linear relaxations

LINEAR_ROUNDING = 1e-13
"""A safe LP bound takes each coefficient to be off by this share, far above its rounding."""

LINEAR_CANCELLATION = 1e-11
"""In rewriting a row, a sum or an eigenvalue under this share of its terms is zero. The bounds that
follow from such a row are not called safe."""

LINEAR_REACH = 1e4
"""HiGHS sees no continuous range or coefficient above this, since its tolerances are absolute."""

LINEAR_RANGE = 1e7
"""A coefficient this far below its row's largest is relaxed away: tolerances would hide it."""

LINEAR_VAST = 1e9
"""A scaled bound or side this large is dropped: it would leave a sum too few digits."""

LINEAR_GAP, LINEAR_LEAST_GAP, LINEAR_LARGEST_COST = 1e-2, 1e-5, 1e6
"""Costs are scaled so that the allowed gap is the first of these, unless one would pass the last.
If the gap is then under the second, it is too near HiGHS's tolerances for its bound to be used."""

LINEAR_LEAST_COST, LINEAR_FAR = 1e-6, 1e6
"""HiGHS's dual tolerance of 1e-7 may hide a smaller cost, or the slope at a point further out."""

MILP_FEASIBILITY = 1e-7
"""HiGHS's tolerance for rows and integers. It must be under `LINEAR_VIOLATION`, or cuts repeat."""

LINEAR_VIOLATION, LEAST_ROW_SIZE = 1e-6, 0.1
"""A cut is added if it is missed by this share of its terms, which count as at least this size."""

LEAST_SCALE = 1e-4
"""Where a perspective's scale is smaller, the ratio is noise, and no place for a tangent."""

IMPLIED_BOUND = 1e-7
"""A bound within this share of what a definition implies does not push on the defined variable."""

TIGHTENING_MARGIN = 1e-6
"""A bound from an LP is moved out by this share of its size, above HiGHS's tolerances."""

# Splitting

FRACTIONAL = 2e-3
"""A mean this far from an allowed value is not on it. Nodes are solved only that accurately."""

NODE_ACCURACY = 0.03
"""A node that will not be pruned is solved until its own gap is this share of what is missing."""

NODE_FEASIBILITY, NODE_REACH = 1e-3, 0.3
"""Such a node's moments must also meet the scaled rows this well. What is missing counts up to this
share of the objective's scale, so that a poor incumbent does not make every bound rough."""

NODE_STALL = 100.0
"""A node's solve that stops with this many times the error asked for goes to a sturdier solver."""

NEARLY_FEASIBLE = 1e-3
"""A mean with no larger violation than this is worth a local solve out of turn."""

TIGHTENING_RIDGE = 1e-8
"""Added to a Gram matrix, relative to its trace, so that its inverse keeps eight digits."""

TIGHTENING_SLACK = 1e-6
"""Bounds from the duals are widened by this, which is far more than those digits' error."""

LARGEST_SPLIT = 1e9
"""An infinite range is not followed past this: the powers of its values would be all rounding."""

# Points

RANK = 1e-4
"""An eigenvalue of a moment matrix below this share of the largest is noise. Interior-point
methods leave about the square root of their accuracy there."""

RANK_GAP = 1e2
"""A rank is clear if the last eigenvalue that counts is this many times the next."""

VISIBLE_MOMENT = 1e5
"""An optimizer whose terms are larger than this in the frame may have no weight in the moments."""

ATOM_MATCH = 2e-2
"""Atoms of two cliques agree if their shared, scaled coordinates are this close."""

DISTINCT_POINTS = 1e-3
"""Optimizers are one if no coordinate differs by more than this share of its size (at least 1)."""

MULTIPLIER_REACH = 1e-4
"""A row can bind if a step of this share of each variable's size would reach its side."""

STATIONARITY = 1e-4
"""Multipliers that leave more than this share of a gradient's terms come with a warning."""

NEAR_START = 0.02
"""A start with a larger violation is no better than a guess, and is not treated with care."""

LOCAL_ACCURACY = 1e-10
"""What a local solver aims for: well inside the default gap and feasibility tolerance."""

LOCAL_FEASIBILITY = 1e-7
"""A local solve that misses by no more has found a point, as far as the heuristics care."""

RESTING = 1e-5
"""A variable this near a bound, where a local solve has stalled, is on its way to that bound."""

FUTILE_STEP = 1e-7
"""A Newton step this short changes the objective by its square: a line search sees only noise."""

SNAP = 1e-7
"""A coordinate this near a bound is put on it, if the point is no worse for it."""

CROSSOVER = 1e-3
"""Coordinates of two local optimizers that differ by less are taken to be the same."""

EVALUATION = 2e-15
"""A row holds to rounding if it misses by this share of its terms: that of its data, of the point's
coordinates, and of the sum."""

EXACT_VIOLATION = 1e-14
"""A point is moved onto its rows until it violates them by no more than this."""

REPAIRABLE = 1e-5
"""A point that misses by this share of a row's terms (at least 1) is worth moving onto the rows."""

PARALLEL = 1e-14
"""Unit gradients with a singular value below this are dependent, and not just nearly so."""

CANCELLED_GRADIENT = 1e-13
"""A combination of gradients under this share of its terms is zero: an LP's duals are no better."""

BINDING_REACH = 1e6
"""A row is left out of a local LP if its slack is this many times the worst miss."""

REGULAR_STEP = 1e-8
"""A point is surely near a solution of a row if a Newton step of this relative size reaches it. At
a multiple root the row is too flat for that."""

RAY_BASE = 1e-4
"""A point that meets its rows to 1e-9 is within this share of one that meets them exactly, even
where two of them are tangent. A ray must start from any such point."""

SAME_POINT = 1e-7
"""Points that agree to this share of each variable's unit are one, whatever lies between them."""

FAR_OUT = 10.0
"""Past this many units, a nonlinear variable with no bound narrows the tolerance in proportion.
Far enough out, x·y ≥ 1 and y ≤ 0 would otherwise both hold."""

LARGEST_TRUSTED = 1e4
"""Past this many units from its origin, rounding at a point is examined."""

LARGEST_POINT = 1e12
"""A local solver that takes a variable with no bound past this many units is diverging."""

TIE = 1e-6
"""Points whose objectives agree to this share (of at least 1) are all listed as optimizers."""

VALLEY = 0.1
"""Points this close are one optimizer if the objective does not rise between them."""

# Certificates

GRAM_BITS = 48
"""Kept of a Gram matrix's largest entry: far finer than a solver, far coarser than a double."""

RESIDUAL_BITS = 24
"""Kept of a stated residual. Any visible change to an identity then goes past it."""

STEP_BITS = 40
"""Kept of an inferred bound, whose last unit then covers the rounding in finding it."""

LEAST_ENVELOPE_ROOM, MOST_ENVELOPE_ROOM = 1e-14, 1e-4
"""A proof moves an envelope off its function by a share of its size between these. The first covers
its rounding. More room makes its check quicker, and past the second gains little."""

PROOF_SHORTFALL = 1e-5
"""A certificate may prove this share less than the reported bound, and still count as its proof."""

LEAST_PROOF_SHORTFALL = 1e-6
"""The same near zero, where a share means nothing. It is the default `abs_gap`."""

PROOF_LOOSENING = 0.02
"""Inferred ranges are widened by this share, so that the rows behind them keep multipliers."""

# Solution maps

VISIBLE_FUNCTION = 1e-8
"""A polynomial whose mean square is this share of the largest has only noise for its moments."""

ENTROPY_RIDGE = 1e-9
"""The weight of the squared coefficients in the entropy's dual: about the error of the moments."""

ENTROPY_DECREMENT = 1e-12
"""Newton's method has converged when a step gains this share of the dual's value."""

WIDE_SPREAD = 0.1
"""A scaled variable that strays this far from its map may have optimizers in several basins."""

# Moment problems

MOMENT_ACCURACY = 1e-9
"""What the SDP solver aims for. Atoms and dual polynomials keep only about half its digits."""

SMALLEST_SPREAD = 1e-7
"""A spread below this share of its mean is the rounding of E x² - (E x)², and is no scale."""

ELIMINATION_NOISE = 1e-14
"""An entry that elimination shrinks to this share of its terms is only their rounding."""

LIGHTEST_ATOM = 1e-7
"""An atom with less of the scaled mass is left out, if the rows hold without it."""

STRICT_MARGIN = 1e-7
"""An atom is kept this far inside a strict inequality, scaled: past a local solver's error."""

STRICT_CLEARANCE = 1e-2
"""An atom this far inside, scaled, is truly there: even its square is past a row's tolerance."""

QUADRATURE = 1e-12
"""The relative error aimed for in the moments of a distribution that has no formula for them."""

MISSING_MASS = 1e-8
"""A rule may lack this much of a mass that SciPy states, and is charged for it. SciPy's own
quadrature and its probabilities of large counts are no better."""

HEAVY_TAIL = 1e-9
"""A moment is taken to be infinite if the last stretch of a tail still holds this share of it."""

CLEAR_CONTRADICTION = 1e-5
"""Linear rows that must be missed by this share leave a cell empty: far past an LP's tolerance."""

SETTLED = 10.0
"""An order has stalled if it raises the bound by less than this multiple of the gap tolerance."""

# Unbounded domains, real roots and exact sums of squares

LEAST_MASS = 1e-3
"""Where L(m) = 1 for a multiplier m, a smaller L(1) means that the measure is running away."""

LOST_DIGITS = 1 / 8
"""A sum in a model that is below this share of its terms is done again in rationals."""

ROUNDED_FILE = 1e-13
"""A certificate whose numbers are this near a model's is reported as being about its rounding."""

ROOT_REGULARITY = 1e-4
"""Rows whose scaled Jacobian has no singular value below this are independent beyond doubt."""

ROOT_RESIDUAL = 4e-15
"""At a root each row holds to this share of its terms: the rounding of some dozen operations."""

ROOT_BLUR = 1e-7
"""A Jacobian with a singular value below this is singular, as at a double root of half the digits.
A row whose rounding is past this share of its coefficients cannot vouch for such a root."""

ROOT_SNAPS = ((9, 1e-14), (5, 1e-10), (3, 1e-6), (1, 1e-2))
"""Decimal places, each with the distance from which a root is tried at its rounded value."""

SAME_ROOT = 1e-10
"""Roots that agree to this share in every coordinate are one, whatever lies between them."""

MULTIPLE_ROOT = 1e-2
"""Rounding smears a root of multiplicity seven over this share of its size."""

GRAM_RANKS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-13)
"""Shares of a Gram matrix's largest eigenvalue, below which the others are left out in turn."""

SQUARES_RESIDUAL = 1e-12
"""Squares in floating point must give each coefficient to this share of the largest."""

FACE_MARGIN = 1e-6
"""Gram matrices whose least eigenvalue is at best this near zero are taken to be singular."""

FACE_GAP = 30.0
"""A drop by this factor between eigenvalues may be the edge of a kernel, and is worth a try."""

FACE_RANK = 1e-12
"""A pivot of AᵀA below this share of the largest is rounding. A has simple rational entries."""

FACE_ACCURACIES = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2)
"""The errors that a computed kernel may have. A wrong guess costs time, and is never a proof."""

COUNTEREXAMPLE = 1e-6
"""Where rows hold only to rounding, a value must be negative by this share of its terms, and the
rows' Jacobian this far from singular. The true point is then too near to change the sign."""

MOMENT_MATCH = 1e-10
"""A measure represents moments that it gives to this share of their terms, once it is refined."""

LEAST_WEIGHT = 1e-12
"""An atom that adds under this share to every moment is dropped."""

# Sum-of-squares programs

IDENTITY_ACCURACY = 1e-10
"""Asked of an SDP whose duals are rounded. The proved point loses a multiple of its residual."""

SCENARIO_ACCURACY = 1e-9
"""Asked of the relaxation at the worst cases, whose nearby points give nearly parallel rows."""

SCENARIO_NOISE = 1e-12
"""The rounding of a scaled condition at a point, which is itself in its set only to rounding."""

HEAVY_CASE = 1e-5
"""A point matters to a relaxation if its dual is this share of the largest."""

BINDING = 1e-4
"""A condition binds where its slack is this share of its largest term: the default gap."""

CASE_FEASIBILITY, CASE_SLACK = 1e-9, 2e-8
"""A worst case may miss the rows of its set by the first. So the constraint that it gives is
relaxed by the second, lest it cut off decisions that hold on the set itself."""

SAME_CASE = 0.03
"""Worst cases this near, in radii of the box, are one. A slack grows as the square of that."""

SHOWN_COEFFICIENT = 1e-7
"""A printed polynomial leaves out terms that stay below this share of another."""

# Matrix inequalities

ASYMMETRY = 1e-12
"""Mirrored entries of a matrix may differ by this share of their size, as sums in two orders do."""

# Feedback laws

SIMULATION = 1e-10
"""Of each step of a simulation, so that its cost can be compared with a bound of eight digits."""

DIFFERENCE_STEP = 1e-5
"""Of a central difference, as a share of the range. It balances rounding against truncation."""
