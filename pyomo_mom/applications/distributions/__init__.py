"""Probability distributions, as far as a relaxation needs them: their moments and supports."""
