"""`vessel check`: small networks whose hashes ship with the package, run on this machine."""
