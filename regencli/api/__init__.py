"""The commands as Python functions, and the way from what a caller gives to a `Report`."""
