"""Put counts, values and places from files on a mesh."""
