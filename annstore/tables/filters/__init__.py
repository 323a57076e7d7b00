"""The argument `where`, as a predicate on a table of stored columns. Nothing is ever evaluated as code."""
