"""The discretisation of each model: the porous city, and real streets."""
