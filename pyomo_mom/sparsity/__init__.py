"""Which variables and which monomials must meet in a block."""
