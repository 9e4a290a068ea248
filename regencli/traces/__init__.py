"""What rows mean: the parts that columns play, clocks, runs, and windows of rows."""
