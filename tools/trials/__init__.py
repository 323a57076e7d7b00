"""The trials of tools/torture. Each has run(folder, seed, count), which returns a Report."""
