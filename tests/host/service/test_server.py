"""The HTTP server among idle and broken clients."""

import gzip
import io
import json
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection

import numpy as np
import pytest
from PIL import Image

from dmchain.host.service import connections
from dmchain.host.service.server import PageServer

from .browser import until
from .scripted import ScriptedSign

BODY = b'{"percent": 7}'
HEAD = b"PUT /api/brightness HTTP/1.1\r\nHost: localhost\r\n"
HALF_BODY = HEAD + b"Content-Length: 14\r\n\r\n" + BODY[:5]


@pytest.fixture
def sign(caplog):
    with PageServer(sign := ScriptedSign()) as server, ExitStack() as stack:

        def send(data):
            tcp = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
            tcp.sendall(data)
            return tcp

        sign.send = send
        sign.client = stack.enter_context(closing(HTTPConnection("127.0.0.1", server.port, timeout=60)))
        yield sign
    assert [record.getMessage() for record in caplog.get_records("call")] == []


def dim(client, body=BODY, **headers):
    client.request("PUT", "/api/brightness", body, headers)
    response = client.getresponse()
    return response.status, json.load(response)


def read_to_end(tcp):
    """Returns only when the server closes the connection."""
    data = b""
    with suppress(ConnectionResetError):
        while more := tcp.recv(4096):
            data += more
    return data


@pytest.mark.slow
def test_a_request_that_stalls_is_dropped_but_a_client_that_pauses_between_requests_is_not(sign, monkeypatch):
    assert dim(sign.client)[0] == 200
    monkeypatch.setattr(connections, "REQUEST_TIMEOUT_S", 0.2)
    for tcp in [sign.send(data) for data in (b"", HEAD, HALF_BODY)]:
        assert read_to_end(tcp) == b""
    monkeypatch.undo()
    assert dim(sign.client)[0] == 200
    monkeypatch.setattr(connections, "REQUEST_TIMEOUT_S", 0.2)
    sign.client.sock.sendall(HEAD)
    assert read_to_end(sign.client.sock) == b""


def test_a_crowd_is_cut_to_the_limit_and_never_at_the_cost_of_an_answer(sign, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 10)
    monkeypatch.setattr(connections, "REQUEST_TIMEOUT_S", 600)
    began, may_finish = threading.Event(), threading.Event()
    sign.device.set_brightness = lambda percent: (began.set(), may_finish.wait(60))
    slow = sign.send(HALF_BODY + BODY[5:])
    until(began.is_set, True)
    crowd = [sign.send(data) for data in (HEAD, HALF_BODY) * 40]
    assert [read_to_end(tcp) for tcp in crowd[:-9]] == [b""] * 71
    may_finish.set()
    assert slow.recv(12) == b"HTTP/1.1 200"
    assert dim(sign.client)[0] == 200


def test_hang_ups_and_what_is_not_http_leave_no_trace(sign):
    for data in HEAD, HALF_BODY, HALF_BODY + BODY[5:]:
        sign.send(data).close()
    for data in b"\x16\x03\x01 TLS\r\n\r\n", HEAD + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n":
        assert b" 400 " in read_to_end(sign.send(data))
    assert dim(sign.client)[0] == 200


@pytest.mark.parametrize(
    ("encoding", "body", "status"),
    [
        ("gzip", gzip.compress(BODY), 200),
        ("gzip", BODY, 400),
        ("gzip", gzip.compress(BODY)[:-6], 400),
        ("deflate", BODY, 400),
        ("br", BODY, 400),
        ("gzip", gzip.compress(b" " * 100_000), 413),
    ],
    ids=["gzip", "false-gzip", "cut-gzip", "false-deflate", "brotli", "too-long"],
)
def test_a_content_encoding_is_decoded_or_refused_in_json(sign, encoding, body, status):
    got, answer = dim(sign.client, body, **{"Content-Encoding": encoding})
    assert (got, "error" in answer) == (status, status != 200)


@contextmanager
def throttled(port, may_pass):
    """The port of a proxy for one connection. After each 4 kB it waits for `may_pass` to return."""

    def relay(listening):
        with listening.accept()[0] as near, socket.create_connection(("127.0.0.1", port), timeout=60) as far:
            while not select.select([far], [], [], 0.01)[0]:
                if select.select([near], [], [], 0)[0]:
                    far.sendall(near.recv(4096)), may_pass()
            near.sendall(read_to_end(far))

    with socket.create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor() as threads:
        threads.submit(relay, listening)
        yield listening.getsockname()[1]


def upload(port):
    noise = np.random.default_rng(1).integers(0, 256, (200, 200, 3), np.uint8)
    Image.fromarray(noise).save(photo := io.BytesIO(), "PNG")
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as client:
        client.request("PUT", "/api/picture", photo.getvalue(), {"Connection": "close"})
        return json.load(client.getresponse())["message"]


@pytest.mark.slow
def test_a_slow_upload_outlasts_the_time_limit_as_long_as_it_moves(sign, monkeypatch):
    monkeypatch.setattr(connections, "REQUEST_TIMEOUT_S", 1.5)
    with throttled(sign.client.port, lambda: time.sleep(0.1)) as port:  # 30 pieces
        assert upload(port)["kind"] == "picture"


@pytest.mark.parametrize("later", [("DELETE", "/api/message"), ("PUT", "/api/text", b'{"text": "Hi"}')])
@pytest.mark.slow
def test_an_action_during_an_upload_wins(sign, later):
    begun, may_go_on = threading.Event(), threading.Event()
    with (
        throttled(sign.client.port, lambda: (begun.set(), may_go_on.wait(60))) as port,
        ThreadPoolExecutor() as threads,
    ):
        photo = threads.submit(upload, port)
        begun.wait(60), dim(sign.client)  # by its answer, the server has read the upload's head
        sign.client.request(*later)
        message = json.load(sign.client.getresponse())["message"]
        may_go_on.set()
        assert photo.result() == message == sign.keys["message"]
