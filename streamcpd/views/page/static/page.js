// Asks the worker for the state that the address names, shows it, and asks again.

import {draw} from "./chart.js";
import {ago, count, html, isDate, moment} from "./dom.js";

const UPDATE_MS = 2000;
const [main, search, notice] = ["main", "input", "#notice"].map(selector => document.querySelector(selector));
let state = null, latestRequest = 0, timer, pressed = false;

const asked = () => new URLSearchParams(location.search);
const badge = (kind, text = kind) => html("span", {class: `badge ${kind}`}, text);
const note = (...children) => html("p", {class: "note"}, ...children);
const section = (id, title, total, ...children) =>
  html("section", {id}, html("h2", {}, title, total > 0 && html("span", {class: "total"}, count(total))), ...children);
const more = ({total, rows}, advice) => total > rows.length && note(`And ${count(total - rows.length)} more. ${advice}`);

function link({monitor, key}) {
  return html("a", {class: "series", href: `?${new URLSearchParams({monitor, key})}`},
    html("bdi", {class: key ? "monitor" : ""}, monitor), key && " ", key && html("bdi", {}, key));
}

function when(time, index) {
  if (time == null) return index === undefined ? "" : `sample ${count(index)}`;
  const age = state.worker.now - time;
  return isDate(time) && age > -5 ? html("time", {title: moment(time)}, ago(age)) : moment(time);
}

function eventBadge(event) {
  if (event.unusual && event.kind === "change") return badge("unusual");
  return badge(event.kind, event.unusual ? `unusual ${event.kind === "cleared" ? "blip" : "alarm"}` : event.kind);
}

const standing = series => series.unusual ? badge("unusual") : series.alarm ? badge("alarm") : badge("quiet");

function table(headings, rows) {
  return html("table", {},
    html("thead", {}, html("tr", {}, headings.map(heading => html("th", {scope: "col"}, heading)))),
    html("tbody", {}, rows.map(cells => html("tr", {}, cells.map(cell => html("td", {}, cell))))));
}

function unusualNow(unusual) {
  const preview = (chart, events) => chart?.places.length > 0 && draw({...chart, events}, chart.panels[0], 280, 56, true);
  const card = row => html("li", {},
    html("div", {}, link(row), html("p", {}, row.text, " ", html("span", {class: "note"},
      when(row.time, row.index), row.kind === "alarm" && row.index !== undefined && ", not yet confirmed"))),
    preview(row.then ?? row.chart, row.events));
  const calm = state.worker.ready ? "Nothing is unusual." : "Nothing is known to be unusual.";
  return section("unusual", "Unusual now", unusual.total,
    unusual.total ? html("ul", {}, unusual.rows.map(card)) : html("p", {class: "calm"}, calm),
    more(unusual, "These are the newest."));
}

function recentChanges(changes) {
  const rows = changes.map(row => [when(row.time, row.index), eventBadge(row), link(row), row.text]);
  return section("changes", "Recent changes", 0,
    rows.length ? html("div", {class: "scroll"}, table(["Began", "Kind", "Series", "What"], rows)) : note("None yet."));
}

function found(result, text) {
  const rows = result.rows.map(row => [when(row.last_time), standing(row), link(row),
    row.last_change && [row.last_change.text, " ", html("span", {class: "note"}, when(row.last_change.time, row.last_change.index))]]);
  return section("found", text ? `Series with “${text}”` : "Series", result.total,
    rows.length ? table(["Last sample", "State", "Series", "Last change"], rows) : note("This worker holds none."),
    more(result, "Search to narrow them down."));
}

function figure(chart, events, title) {
  if (!chart.places.length) return note("It has no samples to show yet.");
  const width = main.clientWidth - 26, height = chart.panels.length > 1 ? 190 : Math.min(340, width * 0.75);
  const legend = (kind, text) => html("span", {class: `legend ${kind}`}, text);
  return html("figure", {}, title && html("h2", {}, title),
    chart.panels.flatMap(panel => [panel.name && html("h3", {}, panel.name), draw({...chart, events}, panel, width, height)]),
    html("figcaption", {}, legend("samples", "samples"), legend("expected", "expected"),
      !chart.timed && "by the number of the sample. ", chart.hidden > 0 && `${chart.hidden} more components are not shown.`));
}

function oneSeries(series) {
  const {chart, then, events} = series, exactly = event => event.time === null ? when(null, event.index) : moment(event.time);
  const rows = events.map(event => [exactly(event), eventBadge(event), event.text]);
  const now = series.unusual;
  return [
    html("section", {id: "series"},
      html("p", {class: "note"}, "Monitor ", html("bdi", {}, series.monitor)),
      html("h1", {}, html("bdi", {}, series.key || series.monitor), " ", standing(series)),
      html("p", {class: "labels"}, series.labels.filter(([name]) => name !== "__name__").map(([name, value]) =>
        html("a", {href: `?${new URLSearchParams({q: value})}`, title: "Series with this value"},
          html("bdi", {class: "note"}, name), " ", html("bdi", {}, value)))),
      now && html("p", {class: "headline"}, now.text, " ", html("span", {class: "note"}, when(now.time, now.index))),
      now && then && figure(then, events, "When it changed"),
      figure(chart, events, then && "Now"),
      !now && then && figure(then, events, "When it was last unusual"),
      note(`${count(series.samples)} samples so far`, series.last_time !== null && [", the last ", when(series.last_time)], ".")),
    section("changes", "Its changes", 0, rows.length ? table(["Began", "Kind", "What"], rows) : note("None so far.")),
  ];
}

function missing(monitor, key) {
  const cause = state.worker.ready
    ? "With Kafka, its partition may be with another worker. Or it has not sent anything for long, and was forgotten."
    : "The worker is not ready yet, so the series may still appear here.";
  return html("section", {id: "missing"}, html("h1", {}, "This worker does not hold that series"),
    html("p", {}, html("bdi", {class: "monitor"}, monitor), " ", html("bdi", {}, key)),
    note(cause, " ", html("a", {href: "./"}, "See what it holds.")));
}

function content() {
  const query = asked(), text = query.get("q")?.trim();
  if ("series" in state) return state.series ? oneSeries(state.series) : [missing(query.get("monitor"), query.get("key"))];
  return text ? [found(state.found, text)] : [unusualNow(state.unusual), recentChanges(state.changes), found(state.found)];
}

function tell(text) {
  notice.hidden = !text;
  if (notice.textContent !== text) notice.textContent = text;
}

function show() {
  const {worker, series, unusual} = state;
  document.querySelector("#worker").textContent = `${count(worker.series)} series on ${worker.name}`;
  document.title = series ? `${series.key || series.monitor} · streamcpd` : `${unusual?.total ? `(${unusual.total}) ` : ""}streamcpd`;
  if (worker.history !== null) tell(`Reading the history: ${Math.floor(100 * worker.history)} %. The series appear when it is in.`);
  else tell(worker.ready ? "" : "The worker is not ready: it is starting, restoring, or cannot reach its source.");
  // An update must not take away a click that is under way, a selection, the focus or the place in a list.
  if (pressed || (!getSelection().isCollapsed && main.contains(getSelection().anchorNode))) return;
  const links = () => [...main.querySelectorAll("a")], list = () => main.querySelector(".scroll");
  const focused = links().indexOf(document.activeElement), scrolled = list()?.scrollTop ?? 0;
  main.replaceChildren(...content());
  links()[focused]?.focus({preventScroll: true});
  list()?.scrollTo(0, scrolled);
}

async function update() {
  clearTimeout(timer);
  const request = ++latestRequest;
  let answer = null;
  try {
    const response = await fetch(`page/state?${asked()}`, {signal: AbortSignal.timeout(15000)});
    answer = response.ok ? await response.json() : null;
  } catch { /* told below */ }
  if (request !== latestRequest) return;
  timer = setTimeout(() => document.hidden || update(), UPDATE_MS);
  if (!answer) return tell(`The worker does not answer.${state ? ` This is how it stood at ${moment(state.worker.now)}.` : ""}`);
  state = answer;
  show();
}

function searchNow(event) {
  event.preventDefault();
  const address = search.value ? `?${new URLSearchParams({q: search.value})}` : "./";
  history[asked().has("monitor") ? "pushState" : "replaceState"](null, "", address);
  clearTimeout(timer);
  latestRequest++;
  timer = setTimeout(update, 150);
}

function followAddress() {
  search.value = asked().get("q") ?? "";
  update();
}

search.oninput = search.form.onsubmit = searchNow;
main.onpointerdown = event => pressed = event.button === 0 && !event.ctrlKey;
onpointerup = onpointercancel = () => pressed = false;
onpopstate = followAddress;
onresize = () => state && show();
document.onvisibilitychange = () => document.hidden || update();
document.querySelector("footer").textContent = `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}. This page updates by itself.`;
followAddress();
