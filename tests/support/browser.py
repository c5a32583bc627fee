import shutil
from contextlib import contextmanager

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@contextmanager
def open_page(origin, width=1280):
    """A page that can reach only loopback. A script error or a request to another site fails the test."""
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[only_loopback, "--no-proxy-server"])
        page = browser.new_page(base_url=origin, viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo")
        page.set_default_timeout(90_000)
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith((origin, "data:", "blob:")) or faults.append(request.url)
        )
        yield page
        browser.close()
    assert faults == []
