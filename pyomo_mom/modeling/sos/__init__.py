"""Unknown polynomials, and relations that hold for all values of some variables."""
