"""Shapes and triangles as plain arrays."""
