"""Certificates in the model's own terms, and their verification."""
