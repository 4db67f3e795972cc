"""Remake report.png. From the repository's root: python -m docs.images.make_report"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

import bayesimp as bi
from tests.browser import CHROMIUM, chromium

HERE = Path(__file__).parent

if CHROMIUM is None:
    sys.exit("The screenshot needs chromium on PATH.")
with tempfile.TemporaryDirectory() as folder:
    page, shot = Path(folder, "report.html"), Path(folder, "report.png")
    imp = bi.impute(bi.read_table(HERE.parents[1] / "examples/data/airquality.csv"), seed=1)
    imp.report(page, fits=["Ozone ~ Solar.R + Wind + Temp"])
    view = "--window-size=960,1330", "--force-device-scale-factor=1.5", "--hide-scrollbars"
    chromium(page.as_uri(), *view, "--disable-lcd-text", f"--screenshot={shot}")
    palette = Image.open(shot).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    palette.save(HERE / "report.png", optimize=True)
