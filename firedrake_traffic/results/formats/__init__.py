"""The files in a folder of results."""
