"""From bytes to windows of rows. The only package that knows about trace files."""
