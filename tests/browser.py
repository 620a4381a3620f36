"""Pages in the machine's own Chromium, driven by Playwright. ``conftest.py`` offers them."""

import shutil

import pytest

PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


# Not for the session: Playwright keeps an event loop running, which Dask's tests would trip over.
@pytest.fixture(scope="module")
def chromium():
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        pytest.skip("no Chromium is installed; on Debian, apt-get install chromium")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def open_page(chromium):
    """``open_page(path)`` gives Playwright's page for a file.

    The test fails if the page writes to the console, raises an error, opens a dialog, or asks for
    any other file.
    """
    contexts, faults = [], []

    def open_page(path, width=1280, javascript=True):
        address = path.resolve().as_uri()
        viewport = {"width": width, "height": 800}
        contexts.append(
            chromium.new_context(viewport=viewport, java_script_enabled=javascript, offline=True)
        )
        page = contexts[-1].new_page()

        def note_request(request):
            if request.url != address and not request.url.startswith("data:"):
                faults.append(f"request: {request.url}")

        def note_dialog(dialog):
            faults.append(f"dialog: {dialog.message}")
            dialog.dismiss()

        page.on("request", note_request)
        page.on("dialog", note_dialog)
        page.on("console", lambda message: faults.append(f"console: {message.text}"))
        page.on("pageerror", lambda error: faults.append(f"error: {error}"))
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def overflow(page):
    """The pixels by which a page is wider than its window."""
    return page.locator("html").evaluate("root => root.scrollWidth - root.clientWidth")
