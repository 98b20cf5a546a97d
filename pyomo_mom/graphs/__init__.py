"""Chordal extensions, for the cliques of a model and the fronts of a Cholesky factor alike."""
