"""A standalone Flink cluster. Unlike a mini cluster, it runs each Python worker in a process of its own."""

import os
from contextlib import ExitStack
from pathlib import Path

import pyflink

from tests.servers.process import Process, free_port, is_listening

HOME = Path(pyflink.__file__).parent


class FlinkCluster:
    """A job manager and a task manager, whose logs are in `folder`."""

    def __init__(self, folder, slots):
        self.port, self._folder, self._stack = free_port(), folder, ExitStack()
        self._settings = {
            "rest.bind-address": "127.0.0.1",
            "rest.port": self.port,
            "jobmanager.rpc.port": free_port(),
            "taskmanager.numberOfTaskSlots": slots,
            "task.cancellation.timeout": "30s",
            "io.tmp.dirs": folder,
            "web.tmpdir": folder,
        }

    def __enter__(self):
        with self._stack as stack:
            job_manager, self._task_manager = self._start("jobmanager"), self._start("taskmanager")
            job_manager.wait_until(lambda: is_listening(self.port), "Flink's job manager")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def supervise(self):
        """Flink ends a task manager that cannot cancel a task, and counts on the deployment to start another."""
        if not self._task_manager.running:
            self._task_manager = self._start("taskmanager")

    def _start(self, role):
        command = ["bash", HOME / f"bin/{role}.sh", "start-foreground"]
        command += [part for name, value in self._settings.items() for part in ("-D", f"{name}={value}")]
        environment = os.environ | {"FLINK_LOG_DIR": str(self._folder), "FLINK_PID_DIR": str(self._folder)}
        return self._stack.enter_context(Process(command, self._folder / f"{role}.out", env=environment))
