"""What the API and the dashboard read from the database."""
