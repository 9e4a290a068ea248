"""From bytes to blocks of rows. The only package that knows how trace files are written."""
