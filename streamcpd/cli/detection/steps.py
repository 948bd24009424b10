"""Read, detect, print, draw."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from streamcpd.cli.detection import output
from streamcpd.cli.detection.choice import build
from streamcpd.cli.detection.usage import Given, check, flag, read_options, reworded
from streamcpd.cli.progress import Show, working
from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.detectors import Detector
    from streamcpd.readers.series import Series
    from streamcpd.recorded import Result

log = logging.getLogger(__name__)


def run(given: Given) -> None:
    """Do what the options ask."""
    check(given)
    if "config" in given:
        _replay(given)
        return
    from streamcpd.cli.detection.inputs import from_file, from_prometheus

    with working() as show:
        series, kind = (from_prometheus if "prometheus" in given else from_file)(given, show)
        found = _detect_each(series, kind, given, show)
        text = output.of_results(found, given["format"], _alpha(given))
    print(text, flush=True)
    if "plot" in given or "report" in given:
        _draw({one.label: result for one, result in found}, given)


def _replay(given: Given) -> None:
    draws = "plot" in given or "report" in given
    with working() as show:
        show("Replaying")
        from streamcpd.service.engine.outcome import Outcome
        from streamcpd.service.history import Replay

        replay, whole = Replay(given["config"], given.get("file", "-"), read_options(given)), Outcome()
        for outcome in replay:
            whole.events += outcome.events
            whole.fed += outcome.fed if draws else ()
    print(output.of_replay(whole.events, given["format"]), flush=True)
    if draws:
        from streamcpd.cli.detection.replayed import results_of

        if not (results := results_of(replay.processors, whole)):
            raise InputError("no series is long enough to be drawn")
        _draw(results, given)


def _alpha(given: Given) -> float | None:
    return None if "arl" in given or "threshold" in given else given.get("alpha", 0.05)


def _detect_each(
    series: list[Series], kind: type[Detector] | None, given: Given, show: Show
) -> list[tuple[Series, Result]]:
    """A series that cannot be judged, such as a short one, does not cost the answers for the others."""
    show("Detecting")
    from streamcpd.recorded import detect

    first = series[0].data
    detector = build(kind, given, channels=len(first) if isinstance(first, dict) else None) if kind else None
    found, failures = [], []
    for done, one in enumerate(series):
        if len(series) > 1:
            show(f"Detecting in {len(series):,} series", done, len(series))
        try:
            start, end = one.span
            result = detect(one.data, detector, alpha=given.get("alpha"), times=one.times, start=start, end=end)
            found.append((one, result))
        except (TypeError, ValueError) as error:
            failures.append(f"{f'{one.label}: ' if len(series) > 1 else ''}{reworded(error, given)}")
    if not found:
        raise InputError(failures[0])
    if failures:
        log.info("skipped %s of %s series. The first is %s", f"{len(failures):,}", f"{len(series):,}", failures[0])
    return found


def _draw(results: dict[str, Result], given: Given) -> None:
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
