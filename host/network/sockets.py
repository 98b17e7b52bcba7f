"""One protocol's UDP port, shared with the senders that bind it too, and its multicast groups."""

import errno
import ipaddress
import os
import selectors
import socket
import struct
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from ...errors import InputError
from .frames import Endpoint, Receiver

_BUFFER_BYTES = 1 << 22  # a large frame comes as one burst; the system may grant less
_ANY = "0.0.0.0"
_SOCKET_TABLE = Path("/proc/net/udp")


class SharedPort:
    """A receiver's UDP port.

    It keeps its sockets registered in `selector`, with the receiver as their data.
    """

    def __init__(self, address: str, port: int, receiver: Receiver, selector: selectors.BaseSelector) -> None:
        self._receiver, self._selector = receiver, selector
        self._family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._members: list[socket.socket] = []  # opened only to join multicast groups
        self._groups_tried = 0
        self._known = _sockets_on(port)
        with ExitStack() as stack:
            try:
                self._udp = stack.enter_context(self._bound(address, port))
            except (OSError, TypeError) as error:
                in_use = getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES)
                cure = self._other_port if in_use else "listen on an address of this computer"
                raise self._refusal(address, port, f"{getattr(error, 'strerror', error)}; {cure}") from None
            self.address, self.port = self._udp.getsockname()[:2]
            # A sender may share the UDP port, but a second listener must not: one of the two would silently
            # get no packets. So each listener also binds the TCP port of the same number, as a lock.
            self._claim = stack.enter_context(socket.socket(self._family, socket.SOCK_STREAM))
            try:
                self._claim.bind(self._udp.getsockname())
            except OSError:
                if port:
                    cause = "another `dmchain serve` has it, or a program has that TCP port"
                    raise self._refusal(address, port, f"{cause}; {self._other_port}") from None
            stack.pop_all()
        self._watch(self._udp)

    def close(self) -> None:
        for each in (self._udp, self._claim, *self._members):
            each.close()

    def endpoint_for(self, peer: str) -> Endpoint:
        """The address and port at which `peer` reaches this socket."""
        if self.address != _ANY:
            return self.address, self.port
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            udp.connect((peer, self.port))  # this only looks up the route
            return udp.getsockname()[0], self.port

    def join_groups(self) -> None:
        """Join the receiver's new multicast groups, unless the socket listens only on loopback."""
        groups = self._receiver.groups[self._groups_tried :]
        self._groups_tried += len(groups)
        if not groups or self._family != socket.AF_INET or ipaddress.ip_address(self.address).is_loopback:
            return
        for group in groups:
            try:
                self._join(group)
            except OSError as error:
                cure = "send by unicast, or give --listen the address of the senders' network"
                self._receiver.hint("groups", f"cannot join {group}: {error.strerror}; {cure}")

    def reclaim(self) -> None:
        """Bind the port again if a sender has bound it since.

        Linux delivers a unicast packet to only one socket. It prefers an exact address, then the newest
        socket.
        """
        sharers = _sockets_on(self.port)
        if sharers:
            sharers.pop(os.fstat(self._udp.fileno()).st_ino, None)
        if self.address == _ANY:
            for address in set(sharers.values()) - {_ANY}:
                if not ipaddress.ip_address(address).is_multicast:
                    problem = f"another program gets what is sent to {address} port {self.port}"
                    self._receiver.hint("taken", f"{problem}; --listen {address} takes it back")
        if any(address == self.address for inode, address in sharers.items() if inode not in self._known):
            with suppress(OSError):
                self._bind_again()
        self._known = sharers

    def _bind_again(self) -> None:
        old, self._udp = self._udp, self._bound(self.address, self.port)
        self._watch(self._udp)
        for each in (old, *self._members):
            with suppress(KeyError):
                self._selector.unregister(each)
            each.close()
        self._members, self._groups_tried = [], 0
        self.join_groups()

    def _join(self, group: str) -> None:
        request = socket.inet_aton(group) + socket.inet_aton(self.address)
        if self.address != _ANY and sys.platform != "win32":
            # A socket bound to one address receives no multicast. One bound to all would receive from other
            # networks.
            self._members.append(self._bound(group, self.port))
            self._watch(self._members[-1])
        member = (self._members or [self._udp])[-1]
        try:
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        except OSError as error:
            if error.errno != errno.ENOBUFS or self.address != _ANY:
                raise
            # Linux limits a socket to 20 groups, but delivers to it the groups that any other socket has
            # joined. So the extra sockets only hold memberships, and all packets still arrive in order on one
            # socket.
            self._members.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._members[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)

    def _bound(self, address: str, port: int) -> socket.socket:
        with ExitStack() as stack:
            udp = stack.enter_context(socket.socket(self._family, socket.SOCK_DGRAM))
            with suppress(OSError):
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            if port:
                _share(udp)
            udp.bind((address, port))
            _share(udp)  # not sooner for port 0, or the system may choose a port that is in use
            udp.setblocking(False)
            stack.pop_all()
        return udp

    def _watch(self, udp: socket.socket) -> None:
        self._selector.register(udp, selectors.EVENT_READ, (udp, self._receiver))

    @property
    def _other_port(self) -> str:
        return f"choose another port, or give --no-{self._receiver.flag}"

    def _refusal(self, address: str, port: int, why: str) -> InputError:
        return InputError(f"cannot listen for {self._receiver.name} on {address} port {port}: {why}")


def _sockets_on(port: int) -> dict[int, str]:
    """The address of every IPv4 socket on this UDP port, by inode. The result is empty except on Linux."""
    found: dict[int, str] = {}
    with suppress(OSError):
        for row in map(str.split, _SOCKET_TABLE.read_text().splitlines()[1:]):
            address, its_port = (int(part, 16) for part in row[1].split(":"))
            if its_port == port:
                found[int(row[9])] = socket.inet_ntoa(struct.pack("=I", address))
    return found


def _share(udp: socket.socket) -> None:
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # The BSDs need this too. On Linux it would spread the senders across the sockets.
    if sys.platform != "linux" and sys.platform != "win32":
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
