"""Finding the first lines of a text, whatever ends them."""

import pytest

from regencli.formats.delimited.sample import first_raw_lines
from regencli.formats.lines import offset_of_line


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_the_first_lines_are_found_with_any_line_end(end):
    lines = [b"%0100d" % number for number in range(300)]  # several times as much as is split at once
    text = end.join(lines)
    assert first_raw_lines(text, 0) == first_raw_lines(text + end, 0) == [*lines, b""]
    line_bytes = 100 + len(end)
    offsets = [offset_of_line(text, number) for number in (0, 7, 299, 500)]
    assert offsets == [0, 7 * line_bytes, 299 * line_bytes, 299 * line_bytes]
