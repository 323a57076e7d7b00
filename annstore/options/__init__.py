"""The arguments of the public functions, checked once and kept as typed objects."""
