"""The state file of a run: locking it, committing it with the output, and editing it.

A run keeps these notes under `command` in the file's footer. They are a stored format.

- `na`, `reading`: the `--na` words, and the other reading flags.
- `units`: the unit of each column whose numbers were written with one.
- `last_run`: the digest of the last run's files.
- `applied`: a digest for each file that had rows. With no time column, also digests of its path
  and modification time.
- `empty`: a digest for each file that had no rows.
- `lengths`: for each applied text file, its size, its rows and a digest of its start.
- `adds_to`: the output that a grown file adds to.
- `mqtt`: the session's `client_id` and `topic`. `taken` is Base64 of an 8-byte BLAKE2b digest for
  each message that the broker might send again, over its packet id, topic and payload.
- `receipts`: what the next run must do to the output, if this one is killed.
"""
