import shutil
from contextlib import ExitStack

import pytest

from tests.adapters.web.site import PLANT, running_site
from tests.waiting import PATIENCE

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture
def open_site(tmp_path):
    with ExitStack() as stack:

        def open_site(text=PLANT, **options):
            (tmp_path / "plant.yaml").write_text(text)
            return stack.enter_context(running_site(tmp_path / "plant.yaml", **options))

        yield open_site


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("chromium is not installed")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab. The test fails if anything is left in `page.errors`."""
    page = browser.new_page()
    page.errors = []
    page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    yield page
    page.close()
    assert page.errors == []
