"""Work on large arrays: in blocks on several threads, and hashing."""
