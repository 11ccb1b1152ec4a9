"""Run directories: recording a run, reading it, resuming it, replaying it and branching it."""
