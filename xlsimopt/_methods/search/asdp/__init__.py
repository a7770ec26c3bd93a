"""Adaptive search with discarding and penalization. Start at `method`."""
