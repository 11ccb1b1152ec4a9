"""Files that Vessel writes: atomic writes, archives of arrays, and saved networks."""
