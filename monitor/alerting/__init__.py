"""The alerting service: a durable store, incidents, their delivery, an API and a dashboard."""
