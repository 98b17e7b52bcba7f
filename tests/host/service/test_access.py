"""Access control. Addresses of other computers are only named here, and never bound."""

import socket

import pytest

from dmchain.errors import InputError
from dmchain.host.service.access import refusal
from dmchain.host.service.server import PageServer, addresses_for

TOKEN, LAN = "sixteen-letters_", "192.0.2.7"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize(
    ("reached_at", "headers", "status"),
    [
        ("127.0.0.1", {"Host": "127.0.0.1:80"}, None),
        ("127.0.0.1", {"Host": "LocalHost:9", "Origin": "http://localhost:9"}, None),
        ("::1", {"Host": "[::1]:9"}, None),
        ("127.0.0.1", {}, 403),
        ("127.0.0.1", {"Host": "localhost.sign.example"}, 403),
        ("127.0.0.1", {"Host": "localhost:9", "Origin": "http://localhost:8"}, 403),
        ("127.0.0.1", {"Host": "localhost:9", "Origin": "null"}, 403),
        (LAN, {"Host": LAN}, 401),
        (LAN, {"Host": LAN, "Authorization": "Bearer é"}, 401),
        (LAN, {"Host": "localhost"}, 403),
        (LAN, {"Host": "sign.example"} | BEARER, 403),
        (LAN, {"Host": f"{LAN}:9"} | BEARER, None),
        (LAN, {"Host": socket.gethostname()} | BEARER, None),
    ],
)
def test_host_origin_and_token(reached_at, headers, status):
    assert (refusal(reached_at, "/api/state", headers, TOKEN) or [None])[0] == status


def test_another_address_comes_beside_the_commands_own_and_with_the_token(monkeypatch):
    assert addresses_for(LAN) == ["127.0.0.1", LAN]
    monkeypatch.setenv("DMCHAIN_TOKEN", TOKEN)
    assert PageServer(None, LAN, 80).urls == ["http://127.0.0.1:80/", f"http://{LAN}:80/#token={TOKEN}"]
    with pytest.raises(InputError, match="not an IP address"):
        addresses_for("")
    monkeypatch.setenv("DMCHAIN_TOKEN", "1234")
    with pytest.raises(InputError, match="DMCHAIN_TOKEN"):
        PageServer(None)
