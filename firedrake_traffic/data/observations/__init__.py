"""Read what a city has measured: journey times, traffic counts and free spaces."""
