"""Other ways to write the same rows, which are tighter, better conditioned or sparser."""
