"""`analyze`: what can be told of a model without solving it."""
