"""Parts of a model that are no plain rows, written as rows and side conditions."""
