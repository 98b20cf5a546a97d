"""From moments to points: ranks, atoms, gluing, rounding and polish."""
