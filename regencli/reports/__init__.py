"""From a report to text and files. The only package that knows about presentation."""
