"""The page in a browser, from its controls to the emulator's light."""

import json
import socket
from pathlib import Path

import pytest
from PIL import Image

from ...host.service.browser import open_page, until
from .rig import BLUE, RED, run, serving, shows


@pytest.mark.slow
def test_the_page_shows_the_picture_and_the_fault_and_its_slider_dims(emulator):
    import sacn
    from playwright.sync_api import expect

    def pixels():
        data = page.evaluate("[...picture.getContext('2d').getImageData(0, 0, 5, 1).data]")
        return [tuple(data[start : start + 3]) for start in range(0, 20, 4)]

    with open_page() as page:
        complaints = []
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))

        # The emulator's page shows the light itself, in which the open LED is dark.
        run("play", "--pattern", "red")
        policy = page.goto(emulator.url).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        until(pixels, [RED, RED, RED, (24, 24, 24), RED])
        page.get_by_label("Brightness").fill("50")
        shows(RED, 50)
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#verdict")).to_have_text("1 fault")

        page.locator("#sign").click(position={"x": 90, "y": 20})  # the second pixel
        page.locator("#led").get_by_label("Colour").select_option("R")
        page.get_by_role("button", name="Fail").click()
        until(lambda: [pixel == (24, 24, 24) for pixel in pixels()], [False, True, False, True, False])
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#faults li")).to_contain_text(["pixel 3, 0, R", "pixel 1, 0, R"])
        page.get_by_role("button", name="Mend pixel 1, 0, R").click()
        until(lambda: pixels()[1] == pixels()[0], True)
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#verdict")).to_have_text("1 fault")
        assert not complaints

        with serving() as serve:
            serve.color = BLUE
            page.goto(serve.url)
            expect(page.locator("#verdict")).to_have_text("Not tested yet")
            expect(page.locator("#percent")).to_have_text("50%")
            page.get_by_label("Brightness").press("End")
            shows(BLUE)
            until(pixels, [BLUE] * 5)
            until(lambda: emulator.get("state")["brightness"], 100)

            page.get_by_role("button", name="Diagnose").click()
            expect(page.locator("#faults li")).to_contain_text(
                ["chain 0, chip 0, OUT4 (pixel 3, 0, R): open LED"]
            )
            box = "path => (({x, y, width, height}) => [x, y, width, height])(path.getBBox())"
            assert page.locator("#marks .mark").evaluate(box) == [3, 0, 1, 1]

            name = "<img src=x onerror=alert(1)>" + "W" * 30
            packet = sacn.DataPacket(tuple(range(16)), name, 1, BLUE * 5)
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.sendto(bytes(packet.getBytes()), ("127.0.0.1", serve.udp_port("sACN")))
            expect(page.locator("#senders")).to_contain_text(name)
            expect(page.locator("#emulator")).to_be_hidden()
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            assert not complaints
        expect(page.locator("#alarm")).to_contain_text("connection to dmchain is lost")
        expect(page.get_by_label("Brightness")).to_be_disabled()


@pytest.mark.slow
def test_a_message_typed_on_a_phone_is_in_the_light_and_so_is_a_picture_file(emulator):
    from playwright.sync_api import expect

    def lit():
        return "".join(
            ".#"[level > 0] for level in json.loads(Path("live/report.json").read_text())["levels"]
        )

    letter = '[chain]\nchip = "DM631"\nlength = 1\n[display]\nwidth = 3\nheight = 5\ncolors = "W"\n'
    Path("letter.toml").write_text(letter)
    Image.new("RGB", (40, 30), BLUE).save("photo.png")
    with open_page() as page:
        words, note = page.get_by_label("Message"), page.locator("#message-note")
        with serving(config="letter.toml") as serve:
            serve.color = None
            page.goto(serve.url)
            words.fill("<b>Hi</b>")
            page.get_by_role("button", name="Show").click()
            expect(note).to_have_text("On the sign: “<b>Hi</b>”")
            words.fill("")
            words.press_sequentially("T")
            for key in "Tab", "Enter":  # one colour has no colour picker to pass
                page.keyboard.press(key)
            until(lit, "###" + ".#." * 4 + ".")
            words.fill("\U0010fffd")
            page.get_by_role("button", name="Show").click()
            expect(page.get_by_role("alert")).to_contain_text("U+10FFFD")
            expect(note).to_have_text("On the sign: “T”")
            assert emulator.call("DELETE", "/api/message") == (200, {"message": None})  # passed on to serve
            until(lit, "." * 16)

        page.goto(emulator.url)
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Picture").click()
        chooser.value.set_files("photo.png")
        expect(note).to_have_text("On the sign: a picture")
        shows(BLUE)
        page.get_by_role("button", name="Clear").click()
        expect(note).to_have_text("No message.")
        shows((0, 0, 0))
