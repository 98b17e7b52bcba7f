"""What the page says of each state of a sign, in a browser. The server is bound to 127.0.0.1 only."""

import threading
from dataclasses import replace
from itertools import combinations
from unittest import mock

import numpy as np
import pytest

from dmchain.chips import Method
from dmchain.display import Layout
from dmchain.errors import DmchainError
from dmchain.host import Diagnosis, Fault
from dmchain.host.service import access, api
from dmchain.host.service.faults import KnownFaults
from dmchain.host.service.server import PageServer

from .browser import open_page, until
from .scripted import ScriptedSign

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(scope="module")
def tab():
    with open_page() as page:
        yield page


@pytest.fixture
def page(tab):
    yield tab
    tab.goto("about:blank")


@pytest.fixture
def sign(page):
    with PageServer(sign := ScriptedSign()) as server:
        page.goto(server.urls[0])
        expect(page.locator("#status")).to_have_text("Live")
        yield sign


def diagnosis(method, leds, *faults):
    return Diagnosis(method, list(faults), tested={"open": np.arange(16) < leds}, leds_tested=leds)


@pytest.mark.slow
def test_it_says_what_was_tested_and_when(page, sign):
    verdict, tested = page.locator("#verdict"), page.locator("#tested")
    sign.known.add(diagnosis(Method.MONITOR, 0))
    expect(verdict).to_have_text("Nothing was tested")
    expect(tested).to_contain_text("No full test has run")
    sign.known.add(diagnosis(Method.MONITOR, 3))
    expect(verdict).to_have_text("No faults")
    expect(tested).to_contain_text("3 LEDs tested")
    with mock.patch("dmchain.host.service.faults.timestamp", return_value="2019-06-15T12:00:00+00:00"):
        sign.known.add(diagnosis(Method.ALL_ONES, 16))
    sign.known.add(diagnosis(Method.MONITOR, 0))
    expect(verdict).to_have_text("No faults when last tested")
    full, monitor = tested.inner_text().splitlines()
    assert "Last full test" in full and "2019" in full
    assert "nothing was tested" in monitor and "2019" not in monitor


@pytest.mark.slow
def test_it_says_when_the_picture_is_not_the_hosts_and_shows_warnings_as_text(page, sign):
    note = page.locator("#picture-note")
    expect(note).to_be_hidden()
    sign.keys |= {"picture": "own", "warnings": [{"words": "<b>flash</b>", "time": "2019-06-15T12:00:00Z"}]}
    expect(note).to_contain_text("playing by itself")
    expect(page.locator("#warnings")).to_contain_text("<b>flash</b>")
    sign.keys["picture"] = "unknown"
    expect(note).to_contain_text("not known")
    expect(page.locator("#brightness-note")).to_be_hidden()
    sign.keys["brightness_waits"] = True
    expect(page.locator("#brightness-note")).to_contain_text("from the next picture")


@pytest.mark.slow
def test_it_draws_digits_as_segments_and_outlines_a_faulty_one(page):
    sign = ScriptedSign()
    sign.display = replace(sign.display, width=8, height=5, layout=Layout(segments="abcdefg."))
    sign.known = KnownFaults(sign.display)
    sign.faults, sign.light = sign.known.to_json, lambda: 4095 * (np.arange(16) == 0)
    sign.known.add(diagnosis(Method.ALL_ONES, 16, Fault("open", 0, 0, 9, 0, 6, 1, "W", digit=1, segment="b")))
    with PageServer(sign) as server:
        page.goto(server.urls[0])
        expect(page.locator("#faults")).to_contain_text("digit 1, segment b")
        assert page.locator("#choose").is_hidden() and page.locator("#ink").is_hidden()
        box = "path => (({x, y, width, height}) => [x, y, width, height])(path.getBBox())"
        x, y, width, height = page.locator('#segments [fill="rgb(255,255,255)"]').evaluate(box)
        assert page.locator("#segments path").count() == 16 and x < 1 and y < 1 and width > 3 * height
        x, y, width, height = page.locator("#marks .mark").evaluate(box)
        assert 6 < x < 7 and y < 1 and height > 3 * width


@pytest.mark.slow
def test_diagnose_keeps_the_focus_announces_its_result_and_its_error_goes_with_the_cause(page, sign):
    button, may_finish = page.locator("#diagnose"), threading.Event()

    def lost(method):
        sign.keys["trouble"] = "unplugged"
        raise DmchainError("unplugged")

    def found(method):
        may_finish.wait(60)
        return sign.known.add(diagnosis(Method.ALL_ONES, 16, Fault("open", 0, 0, 2, 0)))

    sign.diagnose = lost
    button.press("Enter")
    expect(page.locator("#diagnose-error")).to_have_text("unplugged")
    expect(page.locator("#status")).to_have_text("Board lost")
    expect(button).to_be_disabled()
    sign.keys["trouble"], sign.diagnose = None, found
    expect(page.locator("#status")).to_have_text("Live")
    assert page.locator("#diagnose-error").is_hidden() and page.locator("#alarm").is_hidden()

    page.keyboard.press("Enter")
    expect(button).to_have_text("Testing…")
    may_finish.set()
    expect(page.get_by_role("status").filter(has_text="Test finished")).to_have_text("Test finished: 1 fault")
    expect(button).to_be_focused()


@pytest.mark.slow
def test_offline_it_greys_the_rates_and_after_a_restart_it_asks_for_the_new_token(page, monkeypatch):
    def as_from_the_network(reached_at, path, headers, token):
        headers = {"Host": "192.0.2.7", "Authorization": headers.get("Authorization", "")}
        return access.refusal("192.0.2.7", path, headers, token)

    def opacity():
        return float(page.locator("#senders").evaluate("table => getComputedStyle(table).opacity"))

    monkeypatch.setattr(api, "refusal", as_from_the_network)
    sign, alarm = ScriptedSign(), page.locator("#alarm")
    sign.keys["senders"] = [{"protocol": "DDP", "address": "127.0.0.1", "frames_a_second": 25}]
    monkeypatch.setenv("DMCHAIN_TOKEN", "a" * 16)
    with PageServer(sign) as server:
        page.goto(f"{server.urls[0]}#token={'a' * 16}")
        expect(page.locator("#senders")).to_contain_text("25.0")
        assert opacity() == 1
    expect(alarm).to_contain_text("address may have changed")
    assert opacity() < 0.5

    monkeypatch.setenv("DMCHAIN_TOKEN", "b" * 16)
    with PageServer(sign, port=server.port):
        expect(alarm).to_contain_text("restarted with a new token")
        expect(page.get_by_label("Brightness")).to_be_disabled()
        page.goto(f"{server.urls[0]}#token={'b' * 16}")
        expect(page.locator("#status")).to_have_text("Live")
        assert opacity() == 1
    expect(alarm).to_have_text("The connection to dmchain is lost. Trying again…")  # this port was fixed


def swipe(page, across, down):
    """Drag a finger from a point near the slider's right end."""
    page.locator("#brightness").scroll_into_view_if_needed()
    box, session = page.locator("#brightness").bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + 0.9 * box["width"], box["y"] + box["height"] / 2
    for step in range(9):
        point = {"x": x + across * step / 8, "y": y + down * step / 8}
        session.send(
            "Input.dispatchTouchEvent",
            {"type": "touchMove" if step else "touchStart", "touchPoints": [point]},
        )
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.fixture
def asked(page, sign):
    """The brightnesses that the page asks for, of a sign at 40%."""
    sign.keys["brightness"], sign.device.set_brightness = 40, (asked := []).append
    expect(page.locator("#percent")).to_have_text("40%")
    return asked


def test_a_swipe_that_scrolls_leaves_the_brightness_and_a_tap_or_a_drag_sets_it(page, asked):
    swipe(page, 3, -120)
    expect(page.locator("#brightness")).to_have_value("40")
    page.wait_for_function("() => scrollY > 0")
    expect(page.locator("#status")).to_be_in_viewport()
    page.wait_for_timeout(1000)  # a touch during the glide would only stop it
    assert asked == []
    swipe(page, 0, 0)
    until(lambda: [percent > 85 for percent in asked], [True])
    swipe(page, -250, 4)
    until(lambda: asked[-1] < 20, True)


@pytest.mark.slow
def test_the_slider_keeps_the_focus_through_an_outage_which_the_title_tells(page, sign, asked):
    page.locator("#brightness").focus()
    sign.keys["trouble"] = "unplugged"
    expect(page).to_have_title("Board lost · dmchain")
    page.keyboard.press("ArrowLeft")
    sign.keys["trouble"] = None
    expect(page).to_have_title("Live · dmchain")
    page.keyboard.press("ArrowLeft")
    until(lambda: asked, [39])


@pytest.mark.slow
def test_it_shows_the_brightness_that_the_sign_has_and_a_change_that_waits(page, sign, asked):
    sign.keys["reached"], may_finish = 1.538, threading.Event()
    sign.device.set_brightness = lambda percent: may_finish.wait(60)
    page.locator("#brightness").fill("70")
    expect(page.locator("#brightness-note")).to_have_text("Waiting to change to 70%.")
    expect(page.locator("#percent")).to_have_text("1.54%")
    may_finish.set()
    expect(page.locator("#brightness-note")).to_be_hidden()


@pytest.mark.slow
def test_the_form_outlasts_a_reload_and_an_error_outlasts_the_outage(page, sign):
    sign.display = replace(sign.display, colors="RGB", height=1)
    with PageServer(sign) as server:
        page.goto(server.urls[0])
        expect(page.locator("#status")).to_have_text("Live")
        page.locator("#words").fill("Open"), page.locator("#ink").fill("#ff8000"), page.reload()
        expect(page.locator("#words")).to_have_value("Open")
        expect(page.locator("#ink")).to_have_value("#ff8000")
    expect(page.locator("#status")).to_have_text("Offline")
    page.get_by_role("button", name="Show").click()
    expect(error := page.locator("#message-error")).to_have_text("The sign did not answer.")
    with PageServer(sign, port=server.port):
        expect(page.locator("#status")).to_have_text("Live")
        assert error.is_visible()
        page.get_by_role("button", name="Clear").click()
        expect(error).to_be_hidden()


@pytest.mark.parametrize("width", [320, 390, 900, 1280])
@pytest.mark.slow
def test_no_control_overlaps_or_leaves_the_window_and_every_fault_is_listed(page, sign, width):
    page.set_viewport_size({"width": width, "height": 740})
    sign.known.add(diagnosis(Method.ALL_ONES, 16, *(Fault("open", 0, 0, n, 0, n, 0, "W") for n in range(9))))
    sign.keys["emulator"] = {"colors": ["W"], "failed": [{"x": 1, "y": 0, "color": "W", "fault": "short"}]}
    expect(page.locator("#faults li")).to_have_count(9)
    expect(page.locator("#failed li")).to_have_count(1)
    boxes = page.locator("button, input, select, textarea, #faults li, #untested").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().toJSON()).filter(box => box.width * box.height)"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#faults").evaluate("list => list.scrollHeight <= list.clientHeight")
    for a, b in combinations(boxes, 2):
        assert (
            a["right"] <= b["left"]
            or b["right"] <= a["left"]
            or a["bottom"] <= b["top"]
            or b["bottom"] <= a["top"]
        )
    page.set_viewport_size({"width": 360, "height": 740})
