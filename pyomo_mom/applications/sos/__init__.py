"""Sum-of-squares programs: decisions for which polynomials are nonnegative on whole sets.

`program` states one exactly, and `scaling` brings it to size one. `restriction` lays out its SDP of
one order, `faces` gives that an interior, and `rounding` turns the duals into a proved point.
`scenarios` bounds the optimum from the other side, by the worst cases in the moments.
"""
