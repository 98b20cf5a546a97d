"""The numbers that steer the search. They change its speed, and never what a claim rests on.

"Work" is estimated seconds on a reference machine (`relaxation/cost.py`), so that a seed repeats a
run. Read the numbers as `tuning.NAME`, which lets an experiment vary them. Those that decide what
counts as feasible, equal or proved are in `base/tolerances.py`.
"""

import math

# Accuracy, as shares of the allowed gap

PRUNING_GAP = 0.95
"""A node is pruned this far below the incumbent, so that rounding cannot reopen a closed gap."""

EXACT_POINT_GAP = 0.1
"""A point that meets the rows exactly replaces a copy that needs the tolerance, if this near."""

SDP_GAP = 0.05
"""What an SDP's inaccuracy may cost. More digits than that would not change the status."""

COMPONENTS_GAP = 0.9
"""What independent components divide among them. The rest covers the rounding of their sum."""

# Angles

HIGHEST_MULTIPLE, HIGHEST_RECTANGULAR = 4, 6
"""The degrees that one sine, and that the whole model, may get in rectangular form. Past them,
envelopes on a split range are cheaper."""

POLAR_SHARE = 0.9
"""Of the time left, for the rectangular form of a model in polar coordinates. That has a lower
degree and fewer variables, so the rest is needed only where its points miss the model's rows."""

CIRCLES_SHARE, CIRCLES_SECONDS = 0.3, 5.0
"""The same where angles have no magnitudes, and at most these seconds. Either form may then win."""

THIN_ARC = 0.1
"""An arc of less than twice this angle gets both its rays and its chord. Alone, the rays nearly
allow the opposite arc, and the chord is nearly a tangent."""

# Primal heuristics

HEURISTIC_SHARE, HEURISTIC_SHARE_WITHOUT_POINT = 0.18, 0.6
"""Work of local solves per work of relaxations. With no incumbent, nothing can be pruned."""

PRIOR_WORK, LEAST_ATTEMPT = 0.02, 2e-4
"""An untried heuristic is expected to succeed once in this work. An attempt that gives no start is
charged a little more than it reports, so that its turn ends."""

REWARD, DISCOUNT = 1.5, 0.6
"""A better incumbent earns its heuristic this reward, and leaves this share of all earlier ones."""

FIRST_MULTISTART, LAST_MULTISTART = 0.005, 1.0
"""Work of multistart before any relaxation, which may be all it takes, and when none is left."""

PLAIN_SHARE, OPENING_WORK = 0.3, 0.03
"""When the cheap steps leave the gap open, plain Ipopt gets this share of the time left, and each
other heuristic that is then due gets this work."""

RELAXATION_FIRST = 1000
"""With this many variables and a point, those wait for the first relaxation. Ipopt's defaults can
then take thousands of iterations, and many times as long as the proof."""

FIRST_POINT_WORK = 0.25
"""If there is then no point yet, the heuristics get up to this work ahead of their budget."""

MULTISTART_SHARE, LONGEST_SHARED = 0.05, 40.0
"""Before a costly relaxation, multistart gets this share of its work, counted up to a limit. A good
incumbent lets that solve stop at the cutoff."""

WIDENED_MULTISTART, WIDENED_SHARE = 0.02, 0.2
"""Work of multistart on widened rows, plus this share of the work that proved infeasibility."""

CORNER, JITTER = 0.9, 0.01
"""The first starts are the centre and two near-corners of [-1, 1]ⁿ, moved off any symmetry."""

LOOSE_SIZES = 1e3
"""Some starts put the variables without bounds at up to this many times their usual size."""

VAST_RANGE = 1e5
"""A range this wide seldom says where the points are, so most starts stay near zero in it."""

SAMPLES, SAMPLING_WORK = 24, 0.012
"""Starts drawn from a relaxation's moments, and the work that the first gets, however small."""

SATURATION_RUNS, SATURATION_WORK = 5.0, 0.3
"""A randomized search pauses after so many runs for each distinct optimum that it has found. It
gets as many again for each such work of the relaxations."""

TABU_STEPS, TABU_WORK, TABU_PREPARATION = 30, 0.02, 2e-6
"""A tabu search takes these steps per variable, within this work. Its tables cost this a term."""

LONGEST_STALL, WALKS_PER_RETURN = 25, 3
"""A walk between local optima ends after so many kicks in vain. One in so many is from the best."""

IMPATIENCE = 5
"""While there is no point at all, a walk ends this many times sooner."""

SHAKE, THROWN = (0.03, 0.6), 2.0
"""A kick moves all variables by such a share of their ranges, or about so many anywhere."""

DIVE_SHARE, DIVE_RETREATS, DIVE_NOISE, KEPT_SHARE = 0.2, 4, 0.4, (0.3, 0.8)
"""A dive fixes this share of the fractional variables per solve, and takes back so many decisions.
Later dives add this noise to the fractions, and keep such a share of the incumbent's values."""

DIVE_RESIDUE = 1e-6
"""A dive also fixes a binary that is only this far above zero, as one with a big M may be."""

CROSSOVER_VARIABLES = 20
"""With fewer variables, two points seldom differ in independent places."""

OVERDRAFT_SHARE, OVERDRAFT = 0.2, 0.5
"""A node's mean that is almost a better point may overdraw the budget by this share of the
relaxations' work, plus this work."""

FAR_DISTANCES, LARGE_UNIT = (1e2, 1e5), 10.0
"""Far starts lie at these multiples of the incumbent's size, and at the data's own scale if that is
larger than a unit: an SDP solver's residuals hide what lies there."""

# The schedule of relaxations

FIRST_WORK, FIRST_SLACK = 0.025, 1.5
"""The first relaxation may cost this work, below which overhead dominates, or this multiple of the
cheapest candidate's."""

GROWTH = 5.0
"""Each relaxation may cost this many times the last, so that those that fail are a small share."""

SDP_FIRST = 300
"""With this many entries in its Cholesky factors, an SDP is cheaper than a blind local solve."""

ROW_WIDTHS = (0, 2, 3, 5, 8, 12, 20, 40, math.inf)
"""One family of cliques per width. Rows with more variables stay out of its graph, as scalars."""

CHORDAL_WORK = 0.1
"""If the cheapest chordal relaxation of a quadratic costs more, a clique per term is tried."""

TERM_CLIQUES_SAVING = 10.0
"""Where ADMM can take the whole cliques, a clique per term must be this many times cheaper."""

DENSE_VARIABLES = 14
"""The dense relaxation is a candidate up to here. Past it, order 2 has a block of over 120 rows."""

LAZY_BLOCK, LAZY_COST, LAZY_TERMS = 25, (3.0, 0.2), 3.0
"""From this size of block on, the first-order solver with cutting planes is a candidate, if its
work is below a multiple of an interior-point solve's. The larger one is for order 1 with so many
terms per row of the block, where cuts gain much."""

LAZY_TRIAL = 2.0
"""It is given up at this multiple of its estimate, if it has not yet passed the search's bound."""

START_WORK = 5.0
"""Past this work, a relaxation of a given order waits for a good point for ADMM to begin at."""

NEARLY_DENSE = 0.3
"""A quadratic whose largest clique has this share of the variables is also tried as one block.
ADMM is slow to make large overlaps agree."""

ROOT_HORIZON, NODE_HORIZON = 30.0, 8.0
"""Cutting planes go on while their last gains would reach the cutoff within this many rounds."""

LAZY_MARGIN = 0.15
"""Their nodes are split nearer to the mean than others, since the far side is pruned in a round."""

HOPELESS_WORK = 1e5
"""Past this, larger cliques and higher orders are not planned, since planning has a cost too."""

HIGHEST_ORDER = 12
"""Unless the degree needs more. Past this, monomials are too ill-conditioned to gain anything."""

STALLED_ORDERS = 3
"""The largest cliques are given up after this many orders in a row that do not raise the bound."""

RLT_COST = 4
"""RLT products are added if they multiply the work by less than this, which is under `GROWTH`."""

BARE_CLIQUES, BARE_SAVING = 500, 1.6
"""With this many cliques, the first relaxation of an order above 1 goes without cuts, if that is
this many times cheaper. The one with cuts follows if the gap stays open."""

ROUGH_WORK, ROUGHEST_SDP = 10.0, 1e-5
"""Past this work, such a relaxation is solved only as far as the gap needs, and at least to this.
The later digits decide between nearly equal points, in ever shorter steps as the model grows."""

TERM_BLOCK, TERM_ROUNDS = 45, 2
"""Term sparsity is tried for larger blocks than this. Later rounds are close to whole blocks."""

FULL_SUPPORT = 0.4
"""It is not tried on a problem with this share of all monomials of its degree."""

TERM_SAVING, TERM_PLANNING = 5, 6
"""A term-sparse relaxation is weaker, so it must be this many times cheaper. The relaxation that it
might replace must cost this many times all the splitting of blocks."""

RAISED_SHARE = 0.5
"""The order is raised on some cliques only if they are under this share. Else little is saved."""

# Patches

PATCHES_FIRST = 100
"""With this many variables, patches are tried before any other relaxation is even planned."""

LONG_FIRST_WORK, QUICK_SAVING = 2.0, 2.5
"""If the first relaxation takes more work than this, one that is so many times cheaper precedes."""

PATCH_GROWTH, PATCH_TIME = 1.5, 0.8
"""New patches add up to this multiple of the last solve's work, in this share of the time left."""

PATCH_MISMATCH = 0.03
"""A quadratic row gets a patch only if its mismatch is this share of the largest."""

PATCHED_ROWS, WIDEST_PATCH = 0.5, 30
"""Patches need so many curved rows per nonlinear variable. A first one is no wider than this."""

PATCH_PATIENCE, PATCH_PROGRESS = 4.0, 0.05
"""Patches are given up once this multiple of the work has closed under this share of the gap."""

# The phases at the root

CHEAP_WORK = 0.12
"""Relaxations up to this work come before any branching, since they can list all the optimizers."""

FIRST_ROUNDS = 0.1
"""On a bounded domain the tree also begins once the relaxations would pass this work in all."""

WORK_AFTER_CLOSING = 5.0
"""If intervals alone close the gap, a relaxation up to this work still seeks other optimizers."""

LATE_WITH_TREE = 0.5
"""A relaxation past this share of the time left yields to branching, which surely gains."""

REPEAT_SHARE = 0.25
"""A relaxation is solved again, rescaled or tilted, only within this share of the time left."""

ELIMINATION_WORK, ELIMINATION_FACTOR = 3.0, 10.0
"""Variable elimination is exact, so it goes first up to this work, and at the root or at a node if
it costs no more than this many SDPs."""

OBBT_WAIT, OBBT_GAIN, OBBT_ROOM = 1.5, 0.1, 0.1
"""Ranges are tightened on a relaxation once the tree has had this multiple of that work, and again
if they lost this share. A bound is not tried if moments came this near to it in [-1, 1]."""

FIRST_PROBING, ROOT_PROBING, NODE_PROBING, PROBING_ROUNDS = 0.05, 0.2, 0.25, 10
"""Work of probing before any relaxation, its share of a root's and of a node's work, and its most
passes at the root. Propagation is cheap, and each range that it cuts tightens the envelopes."""

EASY_ITERATIONS, THOROUGH_ITERATIONS = 24, 100
"""A solve that takes longer will not give sharp moments, and stops once its bound is known. One
whose bound may well be the search's last goes on for its last digits."""

RESCALING = 10.0
"""A change of scale by this factor is a digit of accuracy, and worth solving a relaxation again."""

PROGRESS = 0.05
"""The share of the gap that a relaxation must close to count as stronger."""

ENCLOSURES, ENCLOSURE_WEIGHTS = 2, (1e-2, 1e-5)
"""How often an SDP is asked to bound free variables, and the weights ε to try. A larger ε gives a
smaller box, but fewer problems have room for it."""

MULTIPLIERS_FIRST = 300
"""With this many variables, the bound from the multipliers is tried before any relaxation."""

FEWER_ROWS = 10.0
"""The most seconds for the searches that leave out rows of high degree."""

DENOMINATOR_WORK = 1.0
"""One power of Reznick's denominator may cost this work, or as much as all relaxations so far."""

WIDE_ROW, WIDE_ROW_WORK, PARTIAL_SUMS_SAVING = 8, 2.0, 10.0
"""Rows with more variables become partial sums if their cliques cost more than this work, and if
that is this many times cheaper, since it can also weaken the relaxation."""

SYMMETRY_WORK, SYMMETRY_SHARE, FEWEST_SYMMETRIES = 5.0, 0.03, 3
"""The search for symmetries gets this work, and this share of the time left. With fewer symmetries,
a tree would not shrink enough to pay for solving the root's relaxations again."""

COPY_DIGITS = 6
"""Symmetric copies of an optimizer that agree to so many decimals are checked only once."""

ENUMERATION_WORK, ENUMERATION_ORDERS, ENUMERATION_SHARE = 0.25, 2, 1 / 3
"""Listing optimizers is a bonus: the work of one relaxation, the extra orders, and the share of the
time left that it may take."""

LEAST_ENUMERATION, ENUMERATION_RATIO = 0.06, 0.25
"""Until a second optimizer is known, it may take in all the first of these, which lets a small
model have its few relaxations, or else the second times the work that closed the gap."""

ENUMERATION_TERMS = 50_000
"""With more terms no relaxation is that cheap, and none is planned."""

ENUMERATION_NODES = 5
"""The more nodes it took to close the gap, the less likely is a relaxation to show the optimizers.
After this many, it may take half that work."""

ENUMERATION_ROW, ENUMERATION_RANGE = 60, 10.0
"""A longer row makes too large a clique for that, and a wider scaled range hides distant atoms."""

SECURING_SECONDS = 1.0
"""Making an estimate safe may take these seconds, or as long as the search has taken."""

FAR_VARIABLES, FACE_SECONDS, FACE_GAP = 8, 0.3, 0.9
"""Far regions take two searches per free variable, each of these seconds. Any positive bound will
do, so their relative gap is wide."""

# Branch and bound

FEWEST_NODES = 4
"""A tree is not begun for less work than this many nodes."""

TREE_PACE, TREE_GROWTH, LONGEST_TURN = 0.8, 1.3, 32.0
"""A tree's turn doubles while each doubling shrinks its gap to this share, or its open nodes grow
by less than this factor, up to a multiple."""

FIRST_PATIENCE, TREE_PATIENCE = 3.0, 3
"""A tree's turn is first this many times the next relaxation's work.

Each stronger relaxation that fails to beat the tree makes the tree's turns this much longer."""

DUEL_SHARE, PROMISING_SHARE, TREE_TRIAL = 0.06, 0.2, 4.0
"""The share of a tree's work for the duels of each other relaxation, and less while it loses. One
that is untried or ahead gets a larger share, and if ahead this many times its root's work too."""

DUEL_NODES, DUEL_WORK, DUEL_ACCURACY, DUEL_MEMORY = 5, 0.1, 0.02, 0.6
"""A duel has this many nodes, or as few as take this work, solved to this share of their gaps.
With each duel the earlier ones lose weight by this factor."""

LEVEL_WORTH, LEAST_ADVANTAGE = 0.45, 0.1
"""A level of splitting multiplies the nodes by e to this power: under 2, since some are pruned.
A relaxation takes over if it would save this share of the work, and more after few duels."""

WEAKER_WORK = 0.15
"""A weaker plan's compiled node is first expected to take this share of its root's work."""

PACE_PRIOR, PACE_WEIGHT, LEAST_PACE, PACE_MEMORY = 0.15, 10, 0.03, 200
"""A level is expected to shrink the gap by this share, as if seen in this many splits, and by at
least this share. The estimate remembers this many splits."""

LEAST_GAP_LEFT = 0.1
"""A bound that prunes its node counts as leaving this share of the gap."""

WARM_BYTES = 3e8
"""The memory for the iterates that the open nodes keep, to start their solves from."""

FIRST_SLICE = 0.02
"""A young tree's slices of nodes are this work and a quarter of its work so far."""

SLICE, REPORTED_NODES = 0.25, 100
"""Work between updates of the bound, and in one task for an executor. The history gets a record
when the nodes have doubled and grown by this many."""

NODE_OVERHEAD, NODE_AVERAGING = 2e-4, 0.1
"""Work of a node with no relaxation, and the weight of the last SDP in the mean work of a node."""

COMPILED_WORK = 0.5
"""A relaxation is compiled for the nodes up to this work. A kernel cannot be interrupted, and a
larger SDP hides the cost of building it anew."""

NODE_ACCURACY = 0.1
"""A compiled node that will not be pruned is solved to this share of what its bound lacks."""

BATCH_WORK, FUNCTION_WORK = 8e-4, 1.5e-3
"""Work that a batch of nodes takes however small it is, and more for each kind of function."""

BATCH_OVERHEAD, BATCH_GROWTH, LARGEST_BATCH = 0.05, 8, 48
"""A batch is so large that this work is this share of it. It has one more node for each this many
that the tree has had, and at most this many for each thread."""

RELIABLE, TRIAL_VARIABLES, TRIAL_SCORE = 2, 4, 0.1
"""Pseudocosts are trusted after this many splits. Until then, this many of the best variables are
tried, if they have this share of the best score."""

TRIAL_SHARE, FIRST_TRIALS = 0.25, 0
"""Such trials may bound this many nodes for each true one, and this many more."""

DIVING_GAP = 0.3
"""A dive goes on while its bound is within this share of the gap from the best open node's."""

DEEPEST_UNBOUNDED = 60
"""A node this deep that still has no finite bound is given up."""

RETREATS = (1e-6, 1e-4, 1e-2)
"""The mean of a node that cannot be split may lie just across a jump. It is also tried these shares
of the way towards the incumbent."""

BRANCHING_MARGIN, HALF_LINE_STEP = 0.33, 9
"""A branching point leaves this share of a range on each side, so that both children shrink. On a
half-line it lies this many times the end's size away: a decade for each level."""

UNBOUNDED_WIDTH = 1e3
"""The relative width of an infinite range. These go first: they keep a bound from being safe."""

UP_PREFERENCE = 1.5
"""The upper child goes first unless it is this much further off: a binary at 1 decides more."""

PSEUDOCOST_PRIOR, PRIOR_TOTAL, PRIOR_COUNT = 0.1, 0.7, 0.5
"""The gain expected before any branching. Each variable begins with this multiple of the average
gain in this many observations. Their ratio is above 1, so that untried variables get tried."""

LEAST_DISTANCE = 0.05
"""A gain is divided by at least this distance, so that a nearly whole value cannot inflate it."""

LEAST_DISCRETE_GAIN, LEAST_CONTINUOUS_GAIN, LEAST_VIOLATION = 1e-6, 1e-3, 0.01
"""Floors for the factors of a branching score, so that one zero does not erase the others."""

SATISFIED_ROW_WEIGHT, LEAST_SPREAD = 1e-3, 0.02
"""In violation scores, a wrong moment in a row that holds and a variable with no variance still
count a little, so that some variable is always chosen for a reason."""

# The linear engine

HEAD_START, FAVOURED_HEAD_START = 1.5, 0.5
"""Work of SDPs and local solves before the linear engine begins, so that what closes quickly closes
safely. The second is for a problem that is mostly linear rows over discrete variables."""

LONG_RELAXATION = 10.0
"""For any problem, the linear engine is tried before a relaxation of more work than this."""

LINEAR_SHARES = (0.08, 0.35, 0.6, 0.95)
"""The linear engine's share of the time, if neither, one or both of the problem's form and the
bounds so far speak for it. The last is for both, where the master needs no partition refined."""

CLOSING_PACE = 0.5
"""SDPs that lead, and have cut their gap to this share since the last linear turn, leave the linear
engine its least share: they may be about to close."""

LINEAR_CREDIT = 0.5
"""The share of its time that earns the other heuristics work. It has heuristics of its own."""

LEAD = 0.2
"""One engine leads if its bound closes this share of the gap that the other leaves."""

LINEAR_OVERDRAFT, LEAST_TURN = 2.0, 0.3
"""A MILP that is stopped loses its tree, so it may run to this multiple of the engine's share. No
engine's turn is shorter than these seconds."""

LINEAR_TERMS, FAVOURED_PRODUCTS = 20_000, 1.0
"""The most nonlinear terms to lift, and the most products for each row of a favoured problem."""

CUT_ROUNDS, SUBPROBLEM_ROUNDS, CUT_PROGRESS = 15, 8, 2e-3
"""The most rounds of cuts on the LP, and with its integers fixed. They also end once one closes
less than this share of the gap."""

TIGHTENING_SECONDS, TIGHTENING_SHARE, TIGHTENING_GAIN = 0.3, 0.3, 0.05
"""Bound tightening gets these seconds, and this share of the engine's time. It is repeated while it
cuts this share off the ranges on average."""

MILP_GAP = 0.25
"""The share of the allowed gap that a MILP may leave. The rest is for the error of its cuts."""

POLISH_SHARE, SEPARATED_POINTS = 0.2, 4
"""The share of a MILP's time for the subproblems of its points, and how many more are cut off."""

FALSE_GAP, FALSE_PATIENCE = 0.3, 1.0
"""A MILP whose own best point is not the model's cannot close the gap. It ends once its own gap is
this share of the rest, or when it has searched this multiple longer than for that point."""

SUB_MILP_SHARES = (0.4, 0.15)
"""The heuristics on sub-MILPs get this share of the engine's time, without a point and with one."""

SUB_MILP_NODES, SUB_MILP_SECONDS, SUB_MILP_GAP = 200, 1.0, 1e-3
"""The limits and the relative gap of one sub-MILP. It is to find a point, and not to prove one."""

SUB_MILP_WORK = (4e-5, 1e-6)
"""Work of a MILP's root, and of each node, for each entry of its matrix."""

RINS_FIXED, FIRST_FLIPS = 0.3, 4
"""RINS must fix this share of the integers. Local branching begins with this radius."""

PUMP_NOISE, ALTERNATIONS = 0.2, 3
"""The pump's costs are perturbed by this, to break ties. Factors are fixed in so many turns."""

# Executors

TASK_NODES = 64
"""The most nodes in one task, which bounds the size of its pickle."""

TASK_SECONDS, TASK_SLOWNESS = 5.0, 10.0
"""A task is overdue after these seconds, plus this multiple of its work. Workers start slowly."""
