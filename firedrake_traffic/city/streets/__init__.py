"""Read streets and trips from files, and make a city of them."""
