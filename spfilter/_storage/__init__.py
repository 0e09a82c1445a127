"""Files, on this machine or under a URI. `Location` is the one type that the rest should need."""
