"""Cutting planes: a first-order solver goes on from its iterate as cuts come and go."""
