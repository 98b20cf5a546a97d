"""The built-in local solver: a penalty interior-point method, with a sparse LDLᵀ of its own."""
