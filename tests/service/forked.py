"""The command as a process of its own, but forked from one that has loaded the libraries and the detector.

A start then takes a tenth of the time. Forks share a hash seed and an order of imports, so the tests of what a start
does, and of what must not depend on the process, use new interpreters.
"""

import multiprocessing
import os
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.service.preloaded"])


def _run(arguments, outputs, cwd, env):
    from streamcpd.cli import main

    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = arguments
    main()


class Forked:
    """As much of a `Popen` as the tests use. `stdout` and `stderr` are paths."""

    def __init__(self, arguments, stdout, stderr, cwd=None, env=None):
        self.args = [str(part) for part in arguments]
        surroundings = str(cwd or os.getcwd()), dict(env or os.environ)
        self._process = _context.Process(target=_run, args=(self.args, (stdout, stderr), *surroundings), daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
