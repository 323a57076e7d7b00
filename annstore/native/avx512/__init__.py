"""The engine's avx512 build."""
