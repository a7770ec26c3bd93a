"""Procedures that compare a finite list of designs."""
