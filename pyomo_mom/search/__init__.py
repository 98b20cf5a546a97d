"""The global search: `driver.PHASES` has its steps, and `tuning` the numbers that steer it."""
