"""Times the page beside OpenBLAS's Cholesky, and a worker with and without watchers.

The server has one thread, so that whatever a watcher takes is taken from the worker.
"""

import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import peers
import repel
from harness import print_table, processor, serve_with_http, server_binary

DIM = 10
SCALES = np.arange(1, DIM + 1)
Function = Callable[[np.ndarray], np.ndarray]
FUNCTIONS: dict[str, tuple[Function, float]] = {  # with the noise
    "a bowl": (lambda x: ((x - 0.6) ** 2 * SCALES).sum(axis=1), 0.0),
    "waves": (lambda x: (np.sin(5 * x) / SCALES).sum(axis=1), 0.0),
    "waves with noise": (lambda x: (np.sin(5 * x) / SCALES).sum(axis=1), 0.1),
}


def campaign(client: repel.Client, runs: int, name: str) -> repel.Session:
    rng = np.random.default_rng(0)
    f, noise = FUNCTIONS[name]
    session = client.create_session([(0, 1)] * DIM, goal="minimize", seed=0)
    x = rng.random((runs, DIM))
    session.add(x, f(x) + noise * rng.normal(size=runs))
    return session


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def pages(client: repel.Client) -> Iterator[tuple[str, ...]]:
    """The server keeps no model for a page, so each turn includes the fits."""
    cholesky = peers.Cholesky(1000)
    for runs in (200, 10_000):
        for name in FUNCTIONS:
            session = campaign(client, runs, name)
            turns = [(seconds(session.to_html), cholesky.seconds(9)) for _ in range(9)]
            page, factor = np.median(turns, axis=0)
            size = len((session.to_html() or "").encode()) / 1e6
            yield f"{runs:,}", name, f"{page:.2f} s", f"{page / factor:.3g}", f"{size:.2f} MB"
            client.delete_session(session.id)


def watch(url: str, offset: float, stop: threading.Event, pages: list[float]) -> None:
    """Asks as the live page does, and notes when it gets a new page."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    headers = {"If-None-Match": '"old"'}
    while not stop.wait(offset):
        offset = 2
        try:
            with opener.open(urllib.request.Request(url, headers=headers)) as reply:
                if reply.read():
                    headers["If-None-Match"] = reply.headers["ETag"]
                    pages.append(time.monotonic())
        except urllib.error.HTTPError as error:
            if error.code != 304:
                raise


def work(session: repel.Session) -> None:
    """Keeps the session's size, so that every round costs the same."""
    batch = session.draw(1)
    session.report(batch.ids, [0.0])
    session.remove(batch.ids)


def watched(client: repel.Client, http: str) -> Iterator[tuple[str, ...]]:
    """Turns with and without watchers alternate."""
    session, length = campaign(client, 200, "waves with noise"), 10.0
    url = f"http://{http}/pages/{session.id}"
    times: dict[int, list[float]] = {0: [], 1: [], 20: []}
    seen: dict[int, list[float]] = {count: [] for count in times}
    for count in [*times] * 3:
        stop = threading.Event()
        jobs = (partial(watch, url, 2 * i / count, stop, seen[count]) for i in range(count))
        watchers = [threading.Thread(target=job) for job in jobs]
        for watcher in watchers:
            watcher.start()
        end = time.monotonic() + length
        while time.monotonic() < end:
            times[count].append(seconds(partial(work, session)))
        stop.set()
        for watcher in watchers:
            watcher.join()
    for count, rounds in times.items():
        ratios = median(rounds) / median(times[0]), len(rounds) / len(times[0])
        yield str(count), str(len(seen[count])), *(f"{ratio:.2f}" for ratio in ratios)


def main() -> None:
    threadpool_limits(1)
    print(processor())
    with serve_with_http(server_binary()) as (client, http):
        print_table(("Runs", "Results", "Time", "In factorisations", "Size"), pages(client))
        header = ("Watchers", "Pages sent in 30 s", "A worker's median round", "Its rounds in all")
        print_table(header, watched(client, http))


if __name__ == "__main__":
    main()
