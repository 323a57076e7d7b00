"""Builds a segment: the site tree, the id lookup and the diagram, as tasks of bounded size."""
