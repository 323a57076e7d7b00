"""What a column is, and its values as numbers and back."""
