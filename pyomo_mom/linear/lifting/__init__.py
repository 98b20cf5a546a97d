"""From a problem to linear rows, products of two columns, and functions of one."""
