"""The state file of a run: locking it, committing it with the output, and editing it."""
