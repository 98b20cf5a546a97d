"""Moment problems in Pyomo: measures as components, and bounds on expectations."""
