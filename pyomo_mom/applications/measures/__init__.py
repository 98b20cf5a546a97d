"""The generalized problem of moments: measures on sets, tied together by linear rows."""
