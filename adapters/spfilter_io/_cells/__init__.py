"""Text to numbers, times and keys. Each parser is a function of the cells and their `Conventions`.

No parser reads a file or keeps anything from one call to the next.
"""
