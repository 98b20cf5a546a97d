"""Problems other than optimization at a point.

Each translates its problem into a `Layout` of blocks and equations on moments. `relaxation/` then
assembles the SDP, solves it and raises the order. Only `measures/` and `control/` state a
generalized moment problem on the way.
"""
