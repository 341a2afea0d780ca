"""The compiled loop over ticks, and each step that it takes for one tick."""
