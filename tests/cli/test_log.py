"""Output that cannot be written."""

import os
import subprocess
import sys

from dmchain.cli._log import lossy_output


def test_a_pipe_that_nobody_reads_stops_no_thread_and_gets_the_first_lines(monkeypatch):
    reading, writing = os.pipe()
    with open(reading) as reader, open(writing, "w") as writer:
        monkeypatch.setattr(sys, "stderr", writer)
        with lossy_output():
            for number in range(5000):
                print(f"{number:>999}", file=sys.stderr, flush=True)
            assert [int(reader.readline()) for _ in range(3)] == [0, 1, 2]
            reader.close()


def test_the_exit_status_does_not_depend_on_the_log():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as broken:
        assert subprocess.run([sys.executable, "-m", "dmchain", "nothing"], stderr=broken).returncode == 2
