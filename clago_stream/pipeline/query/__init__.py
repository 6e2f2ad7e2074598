"""Answers about a live consumer's nodes and communities, over HTTP."""
