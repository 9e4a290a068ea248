"""Choose a format, and write a report to a stream or, whole or not at all, to a file."""

from __future__ import annotations

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from typing import BinaryIO

from regencli.errors import UsageError, quoted
from regencli.reports.options import OutputOptions
from regencli.results import ResultSet

_BY_SUFFIX = {
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".xml": "junit",
    ".parquet": "parquet",
    ".pq": "parquet",
}
#: With a name like these, --report writes the main figure instead of the page.
_FIGURES = (".pdf", ".svg", ".png")
#: A name like these asks for a format that -o does not write, so it is refused rather than filled with a table.
_NOT_WRITTEN = (*_FIGURES, ".html", ".htm", ".xlsx", ".xls", ".gz", ".bz2", ".zst", ".xz", ".zip", ".tsv")


def format_of(options: OutputOptions, lists_cycles: bool) -> str:
    """Return `--format`, else what the name of the output file suggests, else the command's default."""
    suffix = os.path.splitext(options.output or "")[1].lower()
    if suffix in _NOT_WRITTEN and options.format is None:
        has_charts = suffix in (".html", ".htm", *_FIGURES)
        advice = "For a page or a figure, give --report." if has_charts else "Name the output .csv or .json."
        raise UsageError(f"-o does not write {suffix} files. {advice}")
    chosen = options.format or _BY_SUFFIX.get(suffix, "table")
    if not lists_cycles:
        if chosen == "parquet":
            raise UsageError("Only cycles writes Parquet. Name the output .csv or .json.")
        return chosen
    if chosen in ("markdown", "junit"):
        raise UsageError("cycles writes CSV, JSON, or with -o FILE.parquet, Parquet.")
    return "csv" if chosen == "table" else chosen


def check_outputs(options: OutputOptions, page: str | None, lists_cycles: bool) -> None:
    """Refuse, before any work is done, what could not be written after it."""
    format_of(options, lists_cycles)
    if page is not None:
        require_matplotlib("--report")
    paths = [path for path in (options.output, page) if path and path != "-"]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise UsageError("-o and --report each need a file name of their own.")
    for path in paths:
        if not _can_be_written(path):
            raise UsageError(f"{quoted(path, 200)} cannot be written. Name a file in a directory that exists.")


def require_matplotlib(feature: str) -> None:
    """Say how to get matplotlib, if it is missing."""
    if importlib.util.find_spec("matplotlib") is None:
        raise UsageError(
            f"{feature} needs matplotlib, which comes with the extra regencli[plot]. "
            "In regencli's checkout, run: pip install '.[plot]'"
        )


def _can_be_written(path: str) -> bool:
    if os.path.isdir(path):
        return False
    folder = os.path.dirname(os.path.realpath(path))
    return _is_device(path) or (os.path.isdir(folder) and os.access(folder, os.W_OK))


def write(report: ResultSet, chosen: str, file: BinaryIO) -> None:
    """Write the report in the `chosen` format. Only that format's module is imported, to keep the start quick."""
    if chosen in ("csv", "parquet"):
        from regencli.reports import flat

        if not report.lists_cycles:
            flat.write_measures(report, file)
        elif chosen == "csv":
            flat.write_cycles_csv(report, file)
        else:
            flat.write_cycles_parquet(report, file)
    elif chosen == "json":
        import json

        file.write(json.dumps(report.to_dict(), indent=2, allow_nan=False).encode() + b"\n")
    else:
        module = importlib.import_module(f"regencli.reports.{'terminal' if chosen == 'table' else chosen}")
        file.write(module.render(report).encode(errors="replace"))


def write_files(report: ResultSet, options: OutputOptions, page: str | None) -> None:
    """Write `-o` and `--report`. A reader that has closed its pipe wants no more, which is no fault."""
    chosen = format_of(options, report.lists_cycles)
    nothing_to_list = report.lists_cycles and all(result.error for result in report.results)
    if options.output and options.output != "-" and not (nothing_to_list and chosen != "json"):
        with contextlib.suppress(BrokenPipeError), replacing(options.output) as file:
            write(report, chosen, file)
    if page is not None:
        from regencli.reports import html
        from regencli.reports.plots.figure import save_figure

        suffix = os.path.splitext(page)[1].lower()
        with contextlib.suppress(BrokenPipeError), replacing(page) as file:
            if suffix in _FIGURES:
                save_figure(report, suffix[1:], file)
            else:
                file.write(html.page(report).encode(errors="replace"))


def _is_device(path: str) -> bool:
    return path.startswith(("/dev/std", "/dev/fd/")) or (os.path.exists(path) and not os.path.isfile(path))


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is complete. A device or a pipe is written directly."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".regencli-{os.urandom(6).hex()}.tmp")
    try:
        if _is_device(path):
            with open(path, "ab") as file:
                yield file
            return
        with open(draft, "xb") as file:
            if os.path.exists(target):
                os.chmod(draft, os.stat(target).st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Windows does not let a file be replaced while a spreadsheet has it open.
        advice = "Close any program that has it open" if isinstance(error, PermissionError) else "Free space"
        raise UsageError(
            f"{quoted(path, 200)} cannot be written: {error.strerror}. {advice}, or write elsewhere."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
