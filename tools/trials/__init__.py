"""The trials of tools/torture. Each has run(folder, seed, cases), which returns a Report."""
