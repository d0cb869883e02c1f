"""Read a street network, whatever its form."""
