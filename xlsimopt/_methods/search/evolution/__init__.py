"""The search behind `auto`. Start at `method`."""
