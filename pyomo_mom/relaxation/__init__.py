"""Measures and bases in, an SDP out, with the maps back."""
