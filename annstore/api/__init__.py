"""The public functions and classes. Each parses its arguments, and hands the work to a lower layer."""
