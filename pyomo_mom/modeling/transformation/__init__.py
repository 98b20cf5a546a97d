"""A relaxation as a Pyomo model or as an object, which the user can edit."""
