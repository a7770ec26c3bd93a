"""Constraints that involve no randomness, and so hold in every design that is simulated."""
