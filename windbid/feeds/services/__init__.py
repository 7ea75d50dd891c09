"""The built-in services, one to a file."""
