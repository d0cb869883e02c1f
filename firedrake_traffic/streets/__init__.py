"""Real streets and trips as plain arrays, and their upscaling to a mesh. No files."""
