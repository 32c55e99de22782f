"""Real processes, which bind and connect to the loopback address only."""

import os
import socket
import subprocess
import sys

import pytest

# Left alone, JAX's collectives would listen at whatever address the machine's name has.
ON_LOOPBACK = """
import functools, jaxlib._jax as xla
xla.make_gloo_tcp_collectives = functools.partial(
    xla.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
"""
COMMAND = "import jaxland.__main__"


class Launcher:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def address(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return f"127.0.0.1:{probe.getsockname()[1]}"

    def start(self, *arguments, code=COMMAND, devices=1, **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COO", "SLURM"))}
        settings |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
        settings["XDG_CACHE_HOME"] = str(self.folder / "cache")
        process = subprocess.Popen(
            [sys.executable, "-c", ON_LOOPBACK + code, *map(str, arguments)],
            env=inherited | settings,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.started.append(process)
        return process

    def pair(self, *arguments, **options):
        """Two processes of one job. Each has a folder of its own, as on two machines."""
        address = self.address()
        return [
            self.start(
                *arguments,
                "--out",
                f"out{index}",
                "--distributed",
                f"{index}/2@{address}",
                **options,
            )
            for index in range(2)
        ]

    def finish(self, *processes, status=0):
        """What each printed, as (output, errors)."""
        printed = [process.communicate(timeout=380) for process in processes]
        print(*(errors for _, errors in printed), sep="\n")
        assert [process.returncode for process in processes] == [status] * len(processes)
        return printed


@pytest.fixture
def launcher(tmp_path):
    made = Launcher(tmp_path)
    yield made
    for process in made.started:
        process.kill()
        process.communicate()
