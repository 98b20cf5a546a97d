"""Exact algebra on polynomial systems, which sees a root however far or close it is."""
