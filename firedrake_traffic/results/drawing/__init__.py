"""Maps, curves and their scales."""
