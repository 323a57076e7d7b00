"""Gives the columns of each input their roles, before any row is read."""
