"""The model of real streets: its groups of drivers, its programs and its results."""
