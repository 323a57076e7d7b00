"""Answers queries: arrays of points in one call, and tables as a stream."""
