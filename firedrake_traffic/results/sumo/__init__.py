"""A city with real streets, as the files of the SUMO traffic simulator."""
