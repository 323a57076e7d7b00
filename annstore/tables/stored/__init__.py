"""Kept columns and numbers as an index stores them, and the table that they came from."""
