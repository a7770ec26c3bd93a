"""What a user asks for: optimise, run, simulate, check, compare, and the analyses of risk."""
