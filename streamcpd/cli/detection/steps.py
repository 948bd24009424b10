"""Read, detect, print, draw."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

from streamcpd.cli.detection import output
from streamcpd.cli.detection.choice import build
from streamcpd.cli.detection.filters import NAMES, Filter, filter_of
from streamcpd.cli.detection.inputs import from_file, from_prometheus
from streamcpd.cli.detection.usage import Given, check, flag, read_options, reworded, title_of, written
from streamcpd.cli.progress import Show, working
from streamcpd.errors import InputError
from streamcpd.events import Event
from streamcpd.ingest.files.series import LabelledSeries
from streamcpd.recorded.recording import Recording, recording_for
from streamcpd.recorded.result import Segmentation, with_changes
from streamcpd.results import detect

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

Labelled = tuple[str, Segmentation | None]  # A series that cannot be drawn has no result.

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")


def run(given: Given) -> bool:
    """Do what the options ask, and say whether something is unusual."""
    check(given)
    if "config" in given:
        return _replay(given)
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
        _draw(results, len(series), events if "live" in given else [], given)
    return _any_unusual(events)


def _any_unusual(events: Iterable[Event]) -> bool:
    return any(event.unusual and event.kind != "cleared" for event in events)


def _recorded(
    series: list[LabelledSeries], detector: Detector | None, wanted: Filter, given: Given, show: Show
) -> tuple[str, list[Labelled], list[Event]]:
    # The series share alpha, so that it is the chance of any false change in the whole answer.
    alpha = None if "arl" in given or "threshold" in given else given.get("alpha", 0.05) / len(series)

    def answer(one: LabelledSeries) -> Segmentation:
        start, end = one.span
        result = detect(one.data, detector, alpha=alpha, times=one.times, start=start, end=end)
        return wanted.applied(result)

    found = _each(series, answer, given, show)
    events = [event for _, result in found for event in result.changes]
    return output.of_results(found, given["format"]), [(one.label, result) for one, result in found], events


def _live(
    series: list[LabelledSeries], detector: Detector, wanted: Filter, given: Given, show: Show
) -> tuple[str, list[Labelled], list[Event]]:
    from streamcpd.engine.rehearsal import raised_live

    results: list[Labelled] = []

    def answer(one: LabelledSeries) -> tuple[Recording, list[Event]]:
        recording = recording_for(one.data, detector, one.times, *one.span)
        events = wanted.episodes(raised_live(recording, detector))
        try:
            if _draws(given):
                results.append((one.label, _drawable(recording, detector, events)))
        except ValueError:
            results.append((one.label, None))
        return recording, list(map(recording.labelled, events))

    found = _each(series, answer, given, show)
    return (
        output.of_live(found, type(detector).__name__, given["format"]),
        results,
        [e for _, (_, own) in found for e in own],
    )


def _drawable(recording: Recording, detector: Detector, events: list[Event]) -> Segmentation:
    """These events, over the statistic and the threshold that the live detector had."""
    from streamcpd.recorded.replayed import Replayed

    settings = detector.settings()
    fixed = detector.clone({"windows": tuple(settings["windows"]), "arl": settings["arl"]})
    return with_changes(Segmentation(recording, Replayed(recording, fixed, None)), events)


def _draws(given: Given) -> bool:
    return "plot" in given or "report" in given


def _replay(given: Given) -> bool:
    draws = _draws(given)
    with working() as show:
        show("Replaying")
        from streamcpd.engine.outcome import Outcome
        from streamcpd.service.replay import FileReplay

        replay, whole = FileReplay(given["config"], given.get("file", "-"), read_options(given)), Outcome()
        for outcome in replay:
            whole.events += outcome.events
            whole.fed += outcome.fed if draws else ()
    print(output.of_replay(whole.events, given["format"]), flush=True)
    if draws:
        from streamcpd.cli.detection.replayed import results_of

        results = list(results_of(replay.processors, whole, given.get("timezone")))
        _draw(results, len(results), [raised.event for raised in whole.events], given)
    return _any_unusual(raised.event for raised in whole.events)


def _each(
    series: list[LabelledSeries], answer: Callable[[LabelledSeries], Answer], given: Given, show: Show
) -> list[tuple[LabelledSeries, Answer]]:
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


def _draw(found: list[Labelled], count: int, raised: list[Event], given: Given) -> None:
    """``count`` is the number of all series, drawn or not, and ``raised`` what live detectors raised in them."""
    results, seen = dict[str, "Segmentation"](), Counter[str]()
    for label, result in found:
        seen[label] += 1  # The keys ("a/b", "c") and ("a", "b/c") read alike.
        if result is not None:
            results[label + f" ({seen[label]})" * (seen[label] > 1)] = result
    if not results:
        raise InputError("no series is long enough to be drawn")
    notes = [f"{count - len(results):,} of {count:,} series are too short to be shown"] * (count > len(results))
    for note in notes:
        log.info("%s", note)
    notes += [f"Raised in all: {output.tally(raised)}"] * bool(raised)
    if filters := [f"{flag(name)} {given[name]}" for name in ("since", "until", *NAMES) if name in given]:
        notes.append(f"Only what passes {' '.join(filters)}")
    with working() as show:
        show("Drawing")
        from streamcpd import plots

        if "plot" in given:
            with written(given, "plot") as path:
                plots.save_plot(results, path)
        if "report" in given:
            with written(given, "report") as path:
                plots.save_report(results, path, title=title_of(given), notes=notes)
