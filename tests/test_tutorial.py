"""Follows docs/tutorial.md from its own text, with free ports in place of its usual ones.

A `yaml` block is added to the file that its first line ends with. In a `console` block, each command must print what
stands below it, where `...` is anything. A command that is left running must print that among other things.
"""

import doctest
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tests.servers.kafka import KafkaUnavailable, fetch
from tests.servers.process import Process, free_port, is_listening, unavailable
from tests.servers.prometheus import run_tool

ROOT = Path(__file__).parents[1]
LEFT_RUNNING = "# leave it running"


def matches(shown, printed):
    printed = re.sub(r"^.*streamcpd is compiling.*\n", "", printed, flags=re.MULTILINE)  # only in a first run
    return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


class Reader(ExitStack):
    """Types commands in a folder that stands for a clone, with this interpreter's environment activated."""

    def __init__(self, folder, kafka_port):
        super().__init__()
        for name in ("Makefile", "examples", "streamcpd", "tests"):
            (folder / name).symlink_to(ROOT / name)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        make = {"MAKEFLAGS": "", "ARGS": f"--port {kafka_port}"}
        self.folder, self.options = folder, {"cwd": folder, "env": os.environ | make | {"PATH": path}}
        self.running = []

    def run(self, command, shown):
        together = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        # A person needs longer to type amtool than the alert needs to arrive.
        deadline = time.monotonic() + 30 * command.startswith("amtool")
        while True:
            done = subprocess.run(command, shell=True, timeout=300, **together, **self.options)
            if done.returncode == 0 and matches(shown, done.stdout):
                return
            assert time.monotonic() < deadline, f"$ {command}\n{done.stdout}"
            time.sleep(0.2)

    def start(self, command):
        log = self.folder / f"terminal-{len(self.running)}.log"
        self.running.append(self.enter_context(Process(["sh", "-c", f"exec {command}"], log, **self.options)))

    def wait_for(self, shown, ports):
        process = self.running[-1]
        process.wait_until(
            lambda: matches(f"...{shown.strip()}...", process.output()) and all(map(is_listening, ports)), shown
        )


def test_the_commands_print_what_the_tutorial_shows(tmp_path):
    run_tool("amtool", "--version")
    try:
        fetch()
    except KafkaUnavailable as error:
        unavailable(str(error))
    ports = {usual: free_port() for usual in ("9092", "9093", "9464")}
    page = re.sub(f"(?<=:)({'|'.join(ports)})", lambda m: str(ports[m[0]]), (ROOT / "docs/tutorial.md").read_text())
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert blocks[0][0] == "sh", "the installation, which has been done"

    with Reader(tmp_path, ports["9092"]) as reader:
        for language, text in blocks[1:]:
            if language == "yaml":
                with (tmp_path / text.splitlines()[0].split()[-1]).open("a") as file:
                    file.write(text)
                continue
            assert language == "console"
            stray, *steps = re.split(r"^\$ ", text, flags=re.MULTILINE)
            assert not stray, "output without a command"
            for command, _, shown in (step.partition("\n") for step in steps):
                if command.endswith(LEFT_RUNNING):
                    reader.start(command)
                    reader.wait_for(shown, [port for port in ports.values() if f":{port}" in command])
                else:
                    reader.run(command, shown)
        assert [process.running for process in reader.running] == [True] * 3
