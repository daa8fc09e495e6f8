"""What an operator does on any page. Nothing here waits for a time, only for what is shown."""

import os
import re
from pathlib import Path

import pytest

expect = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed").expect


def visit(page, address):
    """Clicks count only once the websocket is up."""
    page.goto(address)
    connected(page)
    return page


def connected(page):
    page.wait_for_function("() => window.did_handshake")


def photograph(page, name, **options):
    """For a person to look at, in the folder that TIETA_SCREENSHOTS names, if it names one."""
    if folder := os.environ.get("TIETA_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), **options)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_label(label, exact=True)


def pick(page, label, option):
    field(page, label).click()
    page.get_by_role("option", name=option, exact=True).click()


def choose_the_train(page, console):
    """It is quicker to analyse than the recommended cycle."""
    pick(visit(page, console.address), "Protocol", "interleaved-20")
    expect(field(page, "Scans in each")).to_be_enabled()


def confirm_sample(page, name):
    asked = page.get_by_role("dialog").filter(has_text=f"Is “{name}” in the coil?")
    button(asked, "Yes, start").click()  # an earlier dialog may still be fading
    expect(page.get_by_role("dialog")).to_have_count(0)


def open_step(page, title):
    page.get_by_role("button", name=title).click()
    expect(page.get_by_text(re.compile(rf"Step \d+ of \d+: {title}"))).to_be_visible()


def download(page, entry):
    button(page, "Download").click()
    with page.expect_download() as started:
        page.get_by_text(entry).click()
    expect(page.get_by_text(entry)).to_be_hidden()
    return started.value.path().read_bytes()
