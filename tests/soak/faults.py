"""The faults. Each leaves three brokers and at least one worker running."""

import signal
import time

from tests.service.cluster import await_replicas, bring_back, roll

MOST_WORKERS = 3
PAST_A_WORKERS_SESSION = 17, 22  # seconds
PAST_A_BROKERS_SESSION = 11, 14


class Faults:
    def __init__(self, scene, config, chance):
        self._scene, self._config, self._chance = scene, config, chance
        self.workers = [scene.start(config), scene.start(config)]

    def choose(self):
        weights = {
            self.worker_killed: 2,
            self.worker_killed_in_a_transaction: 2,
            self.worker_paused: 2,
            self.worker_paused_in_a_transaction: 2,
            self.worker_joins: 3 * (len(self.workers) < MOST_WORKERS),
            self.worker_leaves: 3 * (len(self.workers) > 1),
            self.broker_killed: 3,
            self.broker_paused: 1,
            self.rolling_restart: 1,
        }
        return self._chance.choices(list(weights), list(weights.values()))[0]

    def worker_killed(self):
        self._remove_a_worker().kill()
        self.worker_joins()

    def worker_killed_in_a_transaction(self):
        self._frozen(self._remove_a_worker()).kill()
        self.worker_joins()

    def worker_paused(self):
        self._pause(self._chance.choice(self.workers), PAST_A_WORKERS_SESSION)

    def worker_paused_in_a_transaction(self):
        self._pause(self._frozen(self._chance.choice(self.workers)), PAST_A_WORKERS_SESSION)

    def worker_joins(self):
        self.workers.append(self._scene.start(self._config))
        self.workers[-1].logged("metrics are at")

    def worker_leaves(self):
        self._remove_a_worker().stop()

    def broker_killed(self):
        broker = self._a_broker()
        broker.process.kill()
        time.sleep(self._chance.uniform(0, 12))
        bring_back(self._scene, broker)

    def broker_paused(self):
        self._pause(self._a_broker().process, PAST_A_BROKERS_SESSION)
        await_replicas(self._scene)

    def rolling_restart(self):
        roll(self._scene)

    def _remove_a_worker(self):
        return self.workers.pop(self._chance.randrange(len(self.workers)))

    def _frozen(self, worker):
        self._scene.ask(lambda _: self._scene.freeze_in_a_transaction(worker))
        return worker

    def _a_broker(self):
        return self._chance.choice(list(self._scene.broker.brokers.values()))

    def _pause(self, process, seconds):
        process.popen.send_signal(signal.SIGSTOP)
        try:
            time.sleep(self._chance.uniform(*seconds))
        finally:
            process.popen.send_signal(signal.SIGCONT)
