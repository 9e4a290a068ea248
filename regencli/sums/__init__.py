"""From marked rows to sums over cycles, in bounded memory."""
