"""CSV as people save it: its encoding, its dialect, its numbers and its rows."""
