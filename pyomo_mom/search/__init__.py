"""What to try next. Owns the incumbent, the bound and the clock."""
