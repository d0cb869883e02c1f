"""Draft a scenario on real streets."""
