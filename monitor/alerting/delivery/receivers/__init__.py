"""The places that a notification can be sent to, with one module for each kind."""
