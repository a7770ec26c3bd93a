"""Nested partitions with a genetic algorithm. Start at `method`."""
