"""The study as it was typed, and the plan that is made from it."""
