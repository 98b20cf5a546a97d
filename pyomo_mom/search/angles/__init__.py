"""Models whose angles occur only in sines and cosines, searched in a polynomial form."""
