"""A real Chromium with no network. A page may reach only the address that it was opened at."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 780}
_FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
_FLAGS += ["--disable-background-networking", "--disable-component-update"]
_FLAGS += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# Each window would draw its address bar as a web page, which costs half as much as a report does.
# This list replaces Playwright's, from which the last row is taken.
_UNWANTED = [
    *("WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup", "WebUIReloadButton"),
    *("InitialWebUI", "PreloadTopChromeWebUI"),
    *("MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints", "PaintHolding"),
]
_FLAGS += [f"--disable-features={','.join(_UNWANTED)}"]
#: `watch` runs at a low priority, so on a busy machine it answers very late.
_PATIENCE_MILLISECONDS = 120_000


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, source, viewport=LAPTOP):
    """Yield the page once it is drawn. Any error, dialog or other request fails the test."""
    is_a_file = isinstance(source, Path)
    address = source.absolute().as_uri() if is_a_file else source
    context = browser.new_context(viewport=viewport, offline=is_a_file)
    context.set_default_timeout(_PATIENCE_MILLISECONDS)
    page, troubles = context.new_page(), []

    def allow_or_refuse(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            troubles.append(route.request.url)
            route.abort()

    page.route("**/*", allow_or_refuse)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    try:
        page.goto(address)
        page.wait_for_selector("body.drawn")
        yield page
    finally:
        found = list(troubles)
        context.close()
        assert not found, found


def hover_text(page, plot, trace):
    """Rest the mouse on the first dot of the named trace, and return what appears."""
    element = page.locator(f"#plot-{plot}")
    element.scroll_into_view_if_needed()
    index = element.evaluate(
        "(plot, name) => plot.data.findIndex((each) => each.name === name)", trace
    )
    uid = element.evaluate("(plot, index) => plot._fullData[index].uid", index)
    box = element.locator(f".trace{uid} .point").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    return element.locator(".hovertext").text_content()
