"""Helpers for the tests that watch a running service."""

import shutil
import time
from contextlib import contextmanager

import pytest


def until(look, expected):
    deadline = time.monotonic() + 60
    while (seen := look()) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    assert seen == expected


@contextmanager
def open_page():
    """An empty tab of a phone's size. An exception in the page's script fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page, errors = browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
    assert not errors
