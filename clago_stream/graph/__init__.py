"""The graph, the node-id table and the file readers."""
