"""Arrays: work in blocks on several threads, hashing, and refusing units and masks."""
