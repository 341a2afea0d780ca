"""From files to ticks, and to a configuration."""
