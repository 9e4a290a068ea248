"""The methods that estimate a long-run mean from a trace's sums, a file each, and the choice among them."""
