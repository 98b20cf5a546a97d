"""The verifier: exact arithmetic, no solver, and none of the code that builds proofs."""
