"""Keeps a partitioned dataset equal to one pass over a folder of files. See docs/update.md.

`run` has the steps. `intake` reads the files that are needed, and those that have `expired` from
DEST, and cuts their rows into `partitions`, which wait in `scratch`. `replay` smooths from a
snapshot on, and `destination` commits the result under a `manifest`.
"""
