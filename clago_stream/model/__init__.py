"""The CLAG update and gamma: arrays in, arrays out, no I/O."""
