"""Smoothing for engines that keep no row order. It touches no engine and no file.

`packer` checks rows and cuts them into a record for each shard. `shard` holds them until the
watermark has passed, and `flush` sorts and smooths them. `gather` joins the final states.
"""
