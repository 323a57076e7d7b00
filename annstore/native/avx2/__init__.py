"""The engine's avx2 build."""
