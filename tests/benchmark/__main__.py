"""Usage: python -m tests.benchmark [--repeats N] [--keep FOLDER] [SECTION...]. Times whole processes in alternation."""

import argparse
import contextlib
import tempfile
from pathlib import Path

from tests.benchmark import sections

SECTIONS = {
    "scripts": sections.scripts,
    "start": sections.start,
    "methods": sections.methods,
    "wide": sections.wide,
    "libraries": sections.libraries,
    "options": sections.options,
    "long": sections.long,
    "files": sections.files,
    "rank": sections.rank,
    "curves": sections.curves,
    "controls": sections.controls,
    "shapes": sections.shapes,
    "simulators": sections.simulators,
    "arrays": sections.arrays,
    "cluster": sections.cluster,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--rows", type=int, default=sections.FULL_ROWS, help="fewer, to try a section out")
    parser.add_argument("--keep", type=Path, help="write the traces here, or use those that are here")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. Choose from {', '.join(SECTIONS)}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)) / f"{options.rows}-rows"
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            for name in options.sections or SECTIONS:
                print(f"\n## {name}", flush=True)
                SECTIONS[name](sections.Bench(options.repeats, options.rows))
