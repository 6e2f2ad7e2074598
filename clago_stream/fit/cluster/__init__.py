"""Refinement on Dask workers, which keep the edges while the client keeps the rows."""
