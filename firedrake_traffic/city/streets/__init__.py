"""Make a city of real streets."""
