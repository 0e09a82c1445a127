"""Keeps a partitioned output equal to one pass over its source. See docs/update.md.

`run` has the steps. An `intake` reads what is needed of SOURCE (`files`, `table_intake`), and what
has `expired` from DEST, and cuts the rows into `partitions`. `replay` smooths from a snapshot on,
and a `destination` (`folder`, `tables`) commits the result under a `manifest`.
"""
