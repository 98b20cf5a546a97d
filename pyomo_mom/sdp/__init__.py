"""The SDP type, its file formats and its solvers. Nothing here knows of polynomials."""
