"""From a live feed's messages to ticks."""
