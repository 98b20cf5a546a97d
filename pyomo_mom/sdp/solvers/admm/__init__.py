"""The built-in first-order SDP solver, whose iteration costs one eigendecomposition per block."""
