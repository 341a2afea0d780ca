"""Who must be told what. Nothing here reads, writes or looks at a clock: every time is passed in."""
