"""What a join decides for its caller: the distance, the size of its temporary index, and its summary."""
