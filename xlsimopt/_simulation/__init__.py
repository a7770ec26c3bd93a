"""Responses, the sampling of their draws, and the experiment that spends the budget."""
