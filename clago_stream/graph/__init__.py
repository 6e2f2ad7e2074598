"""The graph in memory and on disk, and the file readers."""
