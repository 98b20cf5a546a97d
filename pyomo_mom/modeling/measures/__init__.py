"""Moment problems in Pyomo: measures as components, bounds on expectations, and control."""
