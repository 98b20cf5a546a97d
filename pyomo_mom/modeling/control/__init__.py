"""Bounds for optimal control problems that are written with pyomo.dae."""
