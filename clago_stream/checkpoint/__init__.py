"""The checkpoint file format, and the folder that holds the files. It does not import numba."""
