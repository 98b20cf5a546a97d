"""A relaxation that is laid out and analysed once, for all the boxes of a tree.

On a box that is mapped to [-1, 1]ⁿ the bounds and their products are the same for all boxes. Only
the coefficients of the objective, the rows and the cuts change, as fixed polynomials in the box's
centre and radius. `template.py` finds those polynomials, and `refill.py` evaluates them.
"""
