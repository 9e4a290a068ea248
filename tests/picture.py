"""Usage: python -m tests.picture. Redraws the README's picture of a report, with Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import regencli

if __name__ == "__main__":
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        sys.exit("The picture is taken with Chromium. Install it, and try again.")
    with tempfile.TemporaryDirectory() as folder:
        regencli.analyze("sample_traces/ward.csv", report=(page := Path(folder, "report.html")))
        flags = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=940,900", f"--user-data-dir={folder}"
        subprocess.run(
            [browser, *flags, "--screenshot=docs/report.png", page.as_uri()], check=True, capture_output=True
        )
