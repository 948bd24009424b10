"""Feeds the compose stack: the latencies of four hosts, one of which changes its level every minute."""

import itertools
import json
import os
import random
import time

from kafka import KafkaProducer

SAMPLES_A_SECOND = 20
levels = dict.fromkeys(["web-1", "web-2", "web-3", "web-4"], 20.0)
hosts = itertools.cycle(levels)
producer = KafkaProducer(bootstrap_servers=os.environ["KAFKA_BOOTSTRAP_SERVERS"])

for tick in itertools.count(1):
    if tick % (60 * SAMPLES_A_SECOND) == 0:
        host = next(hosts)
        levels[host] = 35.0 if levels[host] == 20.0 else 20.0
    for host, level in levels.items():
        message = {"latency_ms": round(random.gauss(level, 2.0), 2)}
        producer.send("telemetry", key=host.encode(), value=json.dumps(message).encode())
    time.sleep(1 / SAMPLES_A_SECOND)
