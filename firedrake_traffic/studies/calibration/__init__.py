"""Fit a model to what a city has measured, and carry the doubt that remains into its plans."""
