"""From a window of rows to the rows that start a cycle."""
