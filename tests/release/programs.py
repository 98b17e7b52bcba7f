"""Runs dmchain in another process: the one that is imported here, or a release taken from git."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

COMMITS = {
    "0.1.0": "7df82e8a99faed135530ad87a8e7251ecd512785",
    "0.2.0": "2d484d2802c1142234627c341cd7b9edd9ea5b7e",
    "0.3.0": "70075f5b54ad167e6fc65dabbacd0e4389d2c19f",
}


class Program:
    """The dmchain of this process, or the one in the folder `home`. That folder may hold plug-ins instead."""

    def __init__(self, home=None):
        self.home = home
        path = os.pathsep.join(str(folder) for folder in (home, os.environ.get("PYTHONPATH")) if folder)
        self._env = os.environ | {"PYTHONPATH": path}

    @classmethod
    def released(cls, version, home):
        """Unpack a release into `home`. Skips the test outside a clone that has its commit."""
        archive = ["git", "archive", "--prefix=dmchain/", COMMITS[version]]
        try:
            tar = subprocess.run(archive, cwd=Path(__file__).parents[2], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"needs git, and the commit of {version}")
        with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as files:
            files.extractall(home, filter="data")
        program = cls(home)
        assert Path(program.python("import dmchain; print(dmchain.__file__)").strip()).is_relative_to(home)
        return program

    def python(self, snippet, *args):
        """What a snippet prints. It finds `args` in sys.argv[1:]."""
        return self._run("-c", snippet, *args)

    def command(self, *args, status=0):
        """What a dmchain command prints."""
        return self._run("-m", "dmchain", *args, status=status)

    @contextmanager
    def emulate(self, config, out, *flags):
        """Yields the port of a running emulator."""
        with self.running("emulate", config, "--out", out, *flags) as output:
            port = output.readline().strip()
            assert port, "the emulator did not start"
            yield port

    @contextmanager
    def running(self, *args):
        """Yields the standard output of a command that runs until it is stopped."""
        line = self._line("-m", "dmchain", *args)
        with subprocess.Popen(line, env=self._env, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process.stdout
            finally:
                process.terminate()

    def _run(self, *args, status=0):
        done = subprocess.run(self._line(*args), env=self._env, capture_output=True, text=True, timeout=300)
        assert done.returncode == status, done.stderr
        return done.stdout

    @staticmethod
    def _line(*args):
        return [sys.executable, "-P", *map(str, args)]
