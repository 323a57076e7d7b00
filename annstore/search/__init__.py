"""Answers queries: point location, ray shooting, and branch and bound."""
