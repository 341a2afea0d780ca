"""How ticks and workers' messages come into the service. A new source of ticks goes here."""
