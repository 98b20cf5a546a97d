"""Reading a Pyomo model into arrays, in floats or in exact numbers."""
