"""The loop of consumer_loop.py under asyncio, with the same options: one task detects, another delivers.

Only `detect` touches the Monitor and the consumer, and it awaits each call before the next, so there is no lock.
"""

import asyncio
import json
import time

from consumer_loop import columns, parse_options, resume, save


async def detect(options, events):
    monitor, consumer = await asyncio.to_thread(resume, options)
    saved = time.monotonic()
    while True:
        batches = await asyncio.to_thread(consumer.poll, timeout_ms=200)
        # The kernels release the GIL, so the other tasks run meanwhile.
        for event in await asyncio.to_thread(monitor.update_many, *columns(batches)):
            await events.put(event)
        if time.monotonic() - saved >= options.save_every:
            await events.join()  # What is saved is not read again, so its events must have gone out.
            snapshot = await asyncio.to_thread(monitor.snapshot)
            await asyncio.to_thread(save, options.state, snapshot, consumer)
            saved = time.monotonic()


async def deliver(events):
    while True:
        event = await events.get()
        print(json.dumps(event.to_dict()), flush=True)  # Or await a webhook, a database, a websocket.
        events.task_done()


async def main():
    events = asyncio.Queue(maxsize=1000)
    await asyncio.gather(detect(parse_options(), events), deliver(events))


if __name__ == "__main__":
    asyncio.run(main())
