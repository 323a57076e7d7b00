"""Decides what every column of a table means, once, before its rows are read. `resolve.py` is the way in."""
