"""Read users' files as tables, shapes, streets, trips and parking, without Firedrake."""
