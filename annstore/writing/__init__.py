"""Writes a new index, and changes to one."""
