"""Population indifference zone search. Start at `method`."""
