"""Run a program of UFL operations, and its adjoint. Nothing here knows about traffic."""
