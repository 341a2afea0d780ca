"""The service's database, and a module for each thing that is kept in it."""
