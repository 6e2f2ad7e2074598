"""The flags that commands share, in groups that each become one settings object."""
