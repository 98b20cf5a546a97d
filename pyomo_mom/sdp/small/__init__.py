"""Small SDPs that differ only in their numbers, solved and bounded within kernels.

`packed.py` analyses one such SDP for all. `restriction.py` cuts that analysis down to the rows that
one of them needs, `path_following.py` solves it, and `bounds.py` makes its bound safe.
"""
