"""What an index holds as of one commit: its settings, its sites and their kept columns."""
