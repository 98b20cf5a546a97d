"""Problems other than optimization at a point, each stated as a moment problem."""
