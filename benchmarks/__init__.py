"""Models with known answers, and the scripts that time the solver on them."""
