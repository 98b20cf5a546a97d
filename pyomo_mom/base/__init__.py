"""What every layer uses: errors, tolerances, ragged arrays, the clock, threads and compilation."""
