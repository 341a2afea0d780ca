"""What a stream learns as ticks come, to scale its losses and limits: volatility, time of day, drift and more."""
