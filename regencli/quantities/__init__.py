"""One module per command: the statistics it needs of each cycle, and the measures it makes of their sums."""
