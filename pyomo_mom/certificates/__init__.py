"""From Gram matrices to proofs in rational numbers, and the check of those proofs."""
