"""A stream from Python's side: making one, driving it, and giving it new settings or another past."""
