"""Read trips, and put them on a street network."""
