"""What stands behind `base/jit.py`: the cache of kernels, and what is done while it is empty."""
