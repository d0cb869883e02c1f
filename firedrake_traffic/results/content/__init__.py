"""What is said of results, as plain data."""
