"""What the user is told about a file: what was read, and what looks wrong."""
