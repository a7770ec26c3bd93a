"""How draws are spread, tied together, and turned into the values of a distribution."""
