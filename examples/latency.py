"""Makes up the latency and disk wait of three hosts, every five minutes, for docs/tutorial.md.

In `week`, web-2 is slow for an hour on Saturday. `morning` is the eight hours that follow, in which the disk of web-3
stalls, and its latency rises ten minutes later. They are printed as JSON lines, or sent to the Kafka topic `telemetry`.
"""

import argparse
import json
import math
import random
from datetime import UTC, datetime, timedelta

from kafka import KafkaProducer

HOSTS = ("web-1", "web-2", "web-3")
START = datetime(2025, 3, 3, tzinfo=UTC)
DAY = 24 * 60
MINUTES = {"week": range(0, 7 * DAY, 5), "morning": range(7 * DAY, 7 * DAY + 8 * 60, 5)}
USUAL = {"latency_ms": 20, "disk_wait_ms": 4}
# The minutes in which a series is three times as high as usual.
TROUBLE = {
    ("web-2", "latency_ms"): range(5 * DAY + 14 * 60, 5 * DAY + 15 * 60),
    ("web-3", "disk_wait_ms"): range(7 * DAY + 6 * 60, 8 * DAY),
    ("web-3", "latency_ms"): range(7 * DAY + 6 * 60 + 10, 8 * DAY),
}


def messages(part):
    noise = random.Random(part)
    for minute in MINUTES[part]:
        load = 1 - 0.2 * math.cos(2 * math.pi * minute / DAY)
        for host in HOSTS:
            message = {"ts": f"{START + timedelta(minutes=minute):%Y-%m-%dT%H:%M:%SZ}", "host": host}
            for field, usual in USUAL.items():
                factor = 3 if minute in TROUBLE.get((host, field), ()) else 1
                message[field] = round(usual * load * factor * noise.gauss(1, 0.05), 2)
            yield message


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=MINUTES)
    parser.add_argument("--kafka", metavar="HOST:PORT", help="send to these brokers, rather than print")
    options = parser.parse_args()
    made = [message for part in options.parts for message in messages(part)]
    if not options.kafka:
        print(*map(json.dumps, made), sep="\n")
        return
    producer = KafkaProducer(bootstrap_servers=options.kafka)
    for message in made:
        # The key keeps each host in one partition.
        producer.send("telemetry", key=message["host"].encode(), value=json.dumps(message).encode())
    producer.close()


if __name__ == "__main__":
    main()
