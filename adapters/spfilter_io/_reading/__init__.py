"""The one reader, and what it asks of a source."""
