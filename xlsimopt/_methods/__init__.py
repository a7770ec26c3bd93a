"""From an experiment to a confirmed answer. Knows nothing of spreadsheets."""
