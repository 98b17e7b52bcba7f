"""A seeded state machine: a `Device`, a simulated sign, and mishaps. The light is the judge."""

import os
from collections import Counter
from contextlib import suppress
from math import inf
from unittest import mock

import numpy as np
from PIL import Image

from dmchain.display import Display, Power, Show
from dmchain.errors import InputError
from dmchain.host import Device, SilentDevice, Unplugged
from dmchain.host.service.relay import Inbox, Relay
from dmchain.sim import Simulation

CHIPS = {"GBC": "DM13H", "EN": "DM137", "levels": "DM631"}
BOOTS = "dark", "test", "show"
LEDS, LED_MA, MAX_AMPS, START_GBC = 32, 10, 0.2, 64


def display_for(dims_by, boot, folder):
    keys = {"chip": CHIPS[dims_by], "boot": boot, "readback": (dims_by, boot) != ("GBC", "test")}
    if dims_by == "GBC" and boot != "test":
        keys |= {"depth": 4, "power": Power(led_ma={"W": LED_MA}, max_amps=MAX_AMPS)}
    if boot == "show":
        Image.new("L", (LEDS, 1), 255).save(path := folder / "show.png")
        keys |= {"show": Show(files=path), "board": "icebreaker"}
        keys |= {"timeout_s": 0.004} if dims_by == "EN" else {}
    return Display(length=2, width=LEDS, height=1, colors="W", baud=12_000_000, **keys)


def unexpected(warning):
    raise AssertionError(warning)


class Killed(BaseException):
    pass


class Cable:
    """The serial port. After `fuse` more bytes from the host, `mishap` strikes."""

    def __init__(self, sim):
        self.sim, self.fuse, self.mishap, self.broken, self.waited_s = sim, inf, None, None, 0

    def monotonic(self):
        return self.sim.seconds + self.waited_s

    @property
    def in_waiting(self):
        return 0 if self._is_silent() else self.sim.port.in_waiting

    def read(self, size):
        if self._is_silent():
            self.waited_s += 1
            return b""
        return self.sim.port.read(size)

    def write(self, data):
        if self.fuse < len(data):
            self.sim.port.write(data[: self.fuse])
            data, self.fuse = data[self.fuse :], inf
            self.mishap()
        self.fuse -= len(data)
        if not self._is_silent():
            self.sim.port.write(data)

    def close(self):
        pass

    def _is_silent(self):
        if self.broken in (Unplugged, Killed):
            raise self.broken("cable")
        return self.broken is SilentDevice


class Machine:
    """What the user asked for, kept apart from the host. A killed call may or may not have taken effect."""

    def __init__(self, sim, folder, seed):
        self.sim, self.display, self.random = sim, sim.display, np.random.default_rng(seed)
        self.cable, self.link, self.folder = Cable(sim), folder / "by-id", folder
        self.log, self.counts = [], Counter()
        self.percents, self.codes = [100], [np.full(2, START_GBC)]
        self.pictures, self.older = [], set()  # those that may be showing, oldest first; those that may not
        self.must_show = False  # the host that sent the last picture is still running
        self.device = None
        self.plug_in()

    def open_port(self, name, baud):
        self.sim.port.reset_input_buffer()
        return self.cable

    def plug_in(self):
        (node := self.folder / f"tty{self.random.integers(3)}").touch()
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(node)

    # What the user does

    def show(self):
        lit = self.random.random(LEDS) < self.random.uniform(0.3, 0.8)
        lit[[0, 1, 2, 30]] = True, False, True, False  # unlike any picture of the board's own
        self.pictures.append(lit.tobytes())
        self.must_show = True
        self.device.show(255 * lit.reshape(1, -1).astype(np.uint8), wait=bool(self.random.integers(2)))

    def dim(self):
        self.percents.append(percent := int(self.random.choice([0, 5, 20, 40, 75, 100, 100])))
        self.device.set_brightness(percent)
        self.percents = [percent]

    def set_gbc(self):
        if self.display.chip.gbc:
            self.codes.append(codes := self.random.integers(10, 128, 2))
            self.device.set_gbc([codes])
            self.codes = [codes]

    def ask_amiss(self):
        with suppress(InputError):
            self.device.set_brightness(101) if self.random.integers(2) else self.device.set_gbc([1, 2, 3])
            raise AssertionError("it was not refused")

    def diagnose(self):
        self.device.diagnose()

    def stop(self):
        try:
            self.device.close(wait=bool(self.random.integers(2)))
        finally:
            self.drop_host()

    # What befalls the sign. Each can strike in the middle of a packet.

    def reset(self):
        self.sim.reset()
        self.sim.run(self.random.choice([1e-5, 1e-3]))

    def power_cut(self):
        self.sim.power_cycle()
        self.reset()
        self.unplug()

    def unplug(self):
        self.cable.broken = Unplugged
        self.plug_in()

    def fall_silent(self):
        self.cable.broken = SilentDevice

    def kill(self):
        self.cable.broken = Killed

    def idle(self):
        self.sim.run(0.005)

    def drop_host(self):
        self.device, self.must_show = None, False

    def attempt(self, call):
        try:
            call()
        except (Unplugged, SilentDevice):
            if not self.cable.broken:
                raise
            self.counts["failed calls"] += 1
            self.percents, self.codes = self.percents[-1:], self.codes[-1:]  # it takes effect later
        except Killed:
            pass

    def step(self):
        self.connect()
        calls = [self.show] * 4 + [self.dim] * 3 + [self.set_gbc, self.ask_amiss, self.diagnose, self.stop]
        mishaps = [self.reset, self.power_cut, self.unplug, self.fall_silent, self.kill, self.kill, self.idle]
        call, mishap = self.random.choice(calls), self.random.choice(mishaps)
        when = self.random.choice(["never", "during", "after"])
        if when == "during":
            self.cable.fuse, self.cable.mishap = int(self.random.exponential(40)), mishap
        self.log.append(f"{call.__name__}, {mishap.__name__} {when} (fuse {self.cable.fuse})")
        self.attempt(call)
        if when == "after" or self.cable.fuse < inf:
            self.cable.fuse = inf
            mishap()
        if self.random.random() < 0.7:
            self.connect()
            self.device.keep_alive()
            self.device.keep_alive()  # it returns when what the first one sent is showing
            self.judge()

    def connect(self):
        broken, self.cable.broken = self.cable.broken, None
        if broken is Killed:
            self.drop_host()
        if not self.device:
            self.device = Device(self.display, self.link, warn=unexpected)
            assert self.device.brightness in self.percents, (self.device.brightness, self.percents)
            self.percents = [self.device.brightness]
        elif broken is Unplugged:
            self.device.reconnect()

    def judge(self):
        device, (percent,), light = self.device, self.percents, self.sim.measure()
        lit, api = light.levels > 0, Relay(device, Inbox(), print).state()
        self.log.append(f"  judged: {device.picture}, {percent}%")
        self.counts[f"judged {device.picture}"] += 1
        assert not (device.pending or api["pending"]) and api["picture"] == device.picture
        assert device.brightness == api["brightness"] == percent

        # The picture
        assert lit.tobytes() not in self.older, "an older picture has come back"
        is_hosts = lit.tobytes() in self.pictures
        if is_hosts:
            shown = self.pictures.index(lit.tobytes())
            self.older.update(self.pictures[:shown])
            del self.pictures[:shown]
        if device.picture == "own":
            assert not is_hosts and self.display.boot != "dark"
        elif device.picture == "known":
            known = np.zeros(LEDS, bool) if device.levels is None else device.levels > 0
            assert np.array_equal(lit, known & bool(percent)), (lit, known)
        if self.must_show:
            assert device.picture == "known" and (device.levels > 0).tobytes() == self.pictures[-1]

        # The brightness
        if not percent:
            assert not lit.any()
        elif device.dims_by == "GBC":
            steps = np.ravel(self.sim.gbc) + 1
            self.codes = [c for c in self.codes if np.all(abs(steps - (c + 1) * percent / 100) <= 0.5)]
            assert self.codes, steps
            full_amps = np.repeat(steps, 16) / (START_GBC + 1) * LED_MA / 1000
            assert (
                full_amps @ light.levels / self.display.max_level
                <= (self.display.power.max_amps or inf) + 1e-9
            )
        elif device.dims_by == "EN":
            assert not lit.any() or abs(light.lit_share - percent / 100) < 0.01, light.lit_share
        elif is_hosts:  # the host cannot dim a picture that it lacks
            share = light.levels[lit] / self.display.max_level
            assert api["brightness_waits"] or np.all(abs(share - percent / 100) < 0.001), share


def run(dims_by, boot, folder, seed, steps):
    """Take the steps, and count what happened. A finding is raised, with the last steps as a note."""
    with Simulation(display_for(dims_by, boot, folder), engine="verilator") as sim:
        machine = Machine(sim, folder, seed)
        with (
            mock.patch("dmchain.host.device.device.SerialPort", machine.open_port),
            mock.patch.dict(os.environ, XDG_STATE_HOME=str(folder)),
        ):
            try:
                for _ in range(steps):
                    machine.step()
            except Exception as error:
                error.add_note("\n".join(machine.log[-8:]))
                raise
    return machine.counts
