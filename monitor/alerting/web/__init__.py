"""The HTTP side: guards, routes and the dashboard."""
