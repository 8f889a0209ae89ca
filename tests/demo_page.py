"""What a visitor does on the demo's page."""

import io

import httpx
import soundfile
from playwright.sync_api import expect


def empty(box):
    if (clear := box.get_by_role("button", name="Clear")).count():
        clear.click()


def record(box, seconds):
    """Leaves the microphone open."""
    empty(box)
    box.get_by_role("button", name="Record audio").click()
    box.get_by_role("button", name="Record", exact=True).click()
    expect(box.get_by_role("button", name="Stop", exact=True)).to_be_visible()
    box.page.wait_for_timeout(1000 * seconds)


def upload(page, box, path):
    empty(page.locator(box))
    page.locator(f"{box} input[type=file]").set_input_files(path)
    expect(page.locator(box).get_by_role("button", name="Clear")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fetched(link):
    return httpx.get(link.evaluate("link => link.href")).content


def download(page, tab, label="Audio"):
    return fetched(page.locator(f"#{tab}-result").get_by_role("link", name=label))


def samples_of(audio):
    return soundfile.read(io.BytesIO(audio))[0]


def hold(page, pattern, method):
    """Keep such requests from the server, until the function that is returned is called."""
    held = []
    page.route(pattern, lambda route: held.append(route) if route.request.method == method else route.fallback())

    def release():
        while not held:
            page.wait_for_timeout(20)
        for route in held:
            route.continue_()
        page.unroute(pattern)

    return release


def hold_reply(page, pattern, method):
    """Let the server act on the next such request, and keep its reply until the function that is returned is called."""
    held = []

    def keep(route):
        if route.request.method == method and not held:
            held.append((route, route.fetch()))
        else:
            route.fallback()

    def release():
        route, reply = held[0]
        route.fulfill(response=reply)
        page.unroute(pattern)

    page.route(pattern, keep)
    return release
