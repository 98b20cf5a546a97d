"""Linear and mixed-integer programs, their safe bounds, and HiGHS. It knows no polynomials."""
