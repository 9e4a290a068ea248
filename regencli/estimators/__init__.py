"""From sums to estimates and intervals: arrays in, values out."""
