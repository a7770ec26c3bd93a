"""Several methods on one problem, scored on the same fresh replications."""
