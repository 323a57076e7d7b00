"""The index file: checksummed records in LMDB, its readers, its one writer, and spill files."""
