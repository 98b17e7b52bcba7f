"""A backend whose state a test sets by hand."""

from types import SimpleNamespace

import numpy as np

from dmchain.display import Display
from dmchain.host.service.faults import KnownFaults


class ScriptedSign:
    def __init__(self):
        self.display = Display(chip="DM631", length=1, width=4, height=4, colors="W")
        self.known = KnownFaults(self.display)
        self.faults = self.known.to_json
        self.keys = {"brightness": 100, "trouble": None, "pending": False, "picture": "known"}
        self.keys |= {"warnings": [], "playing": False, "message": None, "senders": []}
        self.device = SimpleNamespace(
            set_brightness=lambda percent: None,
            brightness=100,
            reached=100,
            brightness_waits=False,
            dims_by="levels",
        )

    def state(self):
        return self.keys | {"diagnosis": self.known.summary()}

    def light(self):
        return np.zeros(16)

    def put_message(self, message):
        self.keys["message"] = message and message.to_json()

    def use(self, work):
        return work(self.device)
