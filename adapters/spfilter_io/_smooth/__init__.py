"""`smooth_files`: `run` has its steps, and `loop` takes the rows from the sources to the sink."""
