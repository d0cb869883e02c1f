"""Real streets and trips as plain arrays, and the solves that route drivers on them. No files."""
