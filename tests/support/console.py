"""The console in Chromium."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.needs import program

# The whole browser draws its own interface for each profile even when headless, which slows these tests a lot.
CHROMIUM = shutil.which("chromium-headless-shell") or program("chromium")
expect.set_options(timeout=30_000)


DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 390, "height": 740}


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


def new_profile(browser, url, faults, **options):
    """A browser profile with cookies of its own. `faults` gains script errors, and requests that left the gateway."""
    usual = {"timezone_id": "America/Denver", "reduced_motion": "reduce", "viewport": DESKTOP}
    profile = browser.new_context(base_url=url, **usual | options)
    profile.on("weberror", lambda error: faults.append(error.error))
    profile.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
    profile.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
    return profile


def log_in(page, name, password):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb):
    """Accept the open dialog, and wait for it to close."""
    press(page.get_by_role("dialog"), verb)
    expect(page.get_by_role("dialog")).to_have_count(0)


@contextmanager
def console(url, name, password):
    """Yields a page that is logged in, in a browser of its own. See `new_profile` for its `faults`."""
    with chromium() as browser:
        faults = []
        page = new_profile(browser, url, faults).new_page()
        page.faults = faults
        page.goto("/")
        log_in(page, name, password)
        expect(page.get_by_role("heading", name="Overview")).to_be_visible()
        yield page
