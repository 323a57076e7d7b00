"""Results as Arrow batches, and batches as files."""
