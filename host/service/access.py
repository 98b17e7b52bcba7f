"""Access control for the page and the API."""

import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping
from http import HTTPStatus

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[\w.-]+))(?::\d{1,5})?")


def refusal(
    reached_at: str, path: str, headers: Mapping[str, str], token: str
) -> tuple[HTTPStatus, str] | None:
    """The HTTP status and the reason for refusing a request, or None if it is allowed.

    `reached_at` is the local address on which the request arrived. Any site that the user visits can make the
    browser call this server. A cross-origin request shows in the Origin header. DNS rebinding, where the site
    points its own name at this computer, shows in the Host header.
    """
    address = ipaddress.ip_address(reached_at.partition("%")[0])
    computer = socket.gethostname().lower()
    if address.is_loopback:
        names = {str(address), "localhost"}
    else:
        names = {str(address), computer, f"{computer.partition('.')[0]}.local"}
    host = headers.get("Host", "").lower()
    if not (parts := _HOST.fullmatch(host)) or (parts["bracketed"] or parts["plain"]) not in names:
        return HTTPStatus.FORBIDDEN, f"the Host is not this computer; call it {' or '.join(sorted(names))}"
    if headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return HTTPStatus.FORBIDDEN, "the Origin is another site; use the sign's own page"

    # The page's files are the same for every sign, and must load before they can send the token.
    if address.is_loopback or not path.startswith("/api/"):
        return None
    given = headers.get("Authorization", "").encode(errors="replace")
    if not hmac.compare_digest(given, f"Bearer {token}".encode()):
        return (
            HTTPStatus.UNAUTHORIZED,
            "the token is missing or wrong; open the whole address that was printed",
        )
    return None
