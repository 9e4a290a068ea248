"""Reading CSV and its relatives.

`tables` picks one table of a file that has several.
`detection` works out a file's `dialect` from a `sample` of its first lines, by comparing one `candidate` table for each
separator. `reader` then parses the file in chunks, and has `tidy` repair those that hold anything but regular rows.
"""
