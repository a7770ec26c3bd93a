"""Lay a result out as sheets."""
