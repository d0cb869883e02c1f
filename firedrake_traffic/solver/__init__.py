"""What the runs of all models share: their interface, timeline, results and checkpoints."""
