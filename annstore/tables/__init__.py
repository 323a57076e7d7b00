"""Tables in and out. Nothing is imported here, so that arrays never pay for pyarrow."""
