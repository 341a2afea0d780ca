"""What the text in a cell means: a number, a time or a gap."""
