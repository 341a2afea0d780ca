"""What comes into the service, as posted ticks or as workers' messages, and how it is recorded."""
