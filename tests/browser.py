"""Headless Chromium, for the report's tests and for its picture in the README."""

import os
import shutil
import subprocess
import tempfile

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


def chromium(address, *flags):
    """The finished process, with its output as text."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *_FLAGS, *["--no-sandbox"] * as_root, f"--user-data-dir={profile}"]
        return subprocess.run(
            [*command, *flags, address],
            capture_output=True,
            encoding="utf-8",
            check=True,
            timeout=120,
        )
