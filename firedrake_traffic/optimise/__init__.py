"""Objectives, design variables and the optimiser."""
