"""Checks a whole index for damage."""
