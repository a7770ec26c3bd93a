"""Methods that search a large space."""
