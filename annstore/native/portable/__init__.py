"""The engine's portable build."""
