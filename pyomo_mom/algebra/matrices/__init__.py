"""Matrix inequalities, and the Cholesky factors by which ordinary rows state them."""
