"""Read, detect, print, draw."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from streamcpd.cli.detection import output
from streamcpd.cli.detection.choice import build
from streamcpd.cli.detection.filters import Filter, filter_of
from streamcpd.cli.detection.usage import Given, check, flag, read_options, reworded
from streamcpd.cli.progress import Show, working
from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.detectors import Detector
    from streamcpd.events import Event
    from streamcpd.ingest.files.series import Series
    from streamcpd.recorded import Result

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")


def run(given: Given) -> bool:
    """Do what the options ask, and say whether something is unusual."""
    check(given)
    if "config" in given:
        return _replay(given)
    from streamcpd.cli.detection.inputs import from_file, from_prometheus

    wanted = filter_of(given)
    with working() as show:
        series, kind = (from_prometheus if "prometheus" in given else from_file)(given, show)
        first = series[0].data
        detector = build(kind, given, channels=len(first) if isinstance(first, dict) else None) if kind else None
        if detector is not None and "live" in given:
            text, results, events = _live(series, detector, wanted.beyond(detector), given, show)
        else:
            text, results, events = _recorded(series, detector, wanted.beyond(detector), given, show)
    print(text, flush=True)
    if _draws(given):
        _draw(results, given)
    return _any_unusual(events)


def _any_unusual(events: Iterable[Event]) -> bool:
    return any(event.unusual and event.kind != "cleared" for event in events)


def _recorded(
    series: list[Series], detector: Detector | None, wanted: Filter, given: Given, show: Show
) -> tuple[str, dict[str, Result], list[Event]]:
    from streamcpd.recorded import detect

    # The series share alpha, so that it is the chance of any false change in the whole answer.
    alpha = None if "arl" in given or "threshold" in given else given.get("alpha", 0.05) / len(series)

    def answer(one: Series) -> Result:
        start, end = one.span
        result = detect(one.data, detector, alpha=alpha, times=one.times, start=start, end=end)
        return wanted.applied(result)

    found = _each(series, answer, given, show)
    events = [event for _, result in found for event in result.changes]
    return output.of_results(found, given["format"]), {one.label: result for one, result in found}, events


def _live(
    series: list[Series], detector: Detector, wanted: Filter, given: Given, show: Show
) -> tuple[str, dict[str, Result], list[Event]]:
    from streamcpd.engine.rehearsal import raised_live
    from streamcpd.recorded.detection import recording_for
    from streamcpd.recorded.live import drawable

    results = {}

    def answer(one: Series) -> list[Event]:
        recording = recording_for(one.data, detector, one.times, *one.span)
        events = wanted.episodes(raised_live(recording, detector))
        try:
            if _draws(given):
                results[one.label] = drawable(recording, detector, events)
        except ValueError as error:
            log.info("%s is not drawn: %s", one.label, error)
        return list(map(recording.labelled, events))

    found = _each(series, answer, given, show)
    return (
        output.of_live(found, type(detector).__name__, given["format"]),
        results,
        [e for _, own in found for e in own],
    )


def _draws(given: Given) -> bool:
    return "plot" in given or "report" in given


def _replay(given: Given) -> bool:
    draws = _draws(given)
    with working() as show:
        show("Replaying")
        from streamcpd.engine.outcome import Outcome
        from streamcpd.service.history import Replay

        replay, whole = Replay(given["config"], given.get("file", "-"), read_options(given)), Outcome()
        for outcome in replay:
            whole.events += outcome.events
            whole.fed += outcome.fed if draws else ()
    print(output.of_replay(whole.events, given["format"]), flush=True)
    if draws:
        from streamcpd.cli.detection.replayed import results_of

        _draw(results_of(replay.processors, whole), given)
    return _any_unusual(raised.event for raised in whole.events)


def _each(
    series: list[Series], answer: Callable[[Series], Answer], given: Given, show: Show
) -> list[tuple[Series, Answer]]:
    """A series that cannot be judged, such as a short one, does not cost the answers for the others."""
    show("Detecting")
    found, failures = [], []
    for done, one in enumerate(series):
        if len(series) > 1:
            show(f"Detecting in {len(series):,} series", done, len(series))
        try:
            found.append((one, answer(one)))
        except (TypeError, ValueError) as error:
            failures.append(f"{f'{one.label}: ' if len(series) > 1 else ''}{reworded(error, given)}")
    if not found:
        raise InputError(failures[0])
    if failures:
        log.info("skipped %s of %s series. The first is %s", f"{len(failures):,}", f"{len(series):,}", failures[0])
    return found


def _draw(results: dict[str, Result], given: Given) -> None:
    if not results:
        raise InputError("no series is long enough to be drawn")
    with working() as show:
        show("Drawing")
        from streamcpd import plots

        title = given.get("query") or Path(given.get("file", "-")).name
        savers: dict[str, Callable[[Path], object]] = {
            "plot": lambda path: plots.save_plot(results, path),
            "report": lambda path: plots.save_report(results, path, title="standard input" if title == "-" else title),
        }
        for name, save in savers.items():
            try:
                if name in given:
                    save(given[name])
            except OSError as error:
                raise InputError(f"{flag(name)} {given[name]} cannot be written: {error.strerror}") from None
