// What each address shows. Strings only ever become text nodes or attribute values, never markup.

const RANGES = {"1h": 3600, "6h": 21600, "24h": 86400, "3d": 259200, "7d": 604800, "14d": 1209600};
const FIRST_ROWS = 8;
const KINDS = {silence: "silent", shift: "moved"};

const own = text => h("bdi", {}, text);
const badge = (kind, text = kind) => h("span", {class: `badge ${kind}`}, text);
const note = (...children) => h("p", {class: "note"}, ...children);
const link = (address, props, ...children) => h("a", {href: hrefOf(address), ...props}, ...children);
const parted = parts => parts.filter(Boolean).flatMap((part, n) => [n > 0 && h("span", {class: "dot"}, " · "), part]);
const pagedBadge = one => one.paged ? badge(one.resolved === null ? "paged" : "was-paged", "paged") : badge("lesser", "not paged");
const lasted = (one, now) => duration((one.resolved ?? now) - one.started);
const button = (text, onClick) => h("button", {type: "button", class: "more", onClick}, text);

function section(id, title, aside, ...children) {
  return h("section", {id, key: id}, h("div", {class: "heading"}, h("h2", {}, title), aside), ...children);
}

function chips(labels) {
  return labels.length > 0 && h("p", {class: "chips"}, labels.map(([name, value, q]) => {
    const children = [h("span", {class: "note"}, own(name)), " ", own(value)];
    return report ? h("span", {}, children) : link({q}, {}, children);
  }));
}

// The times that the address chooses, or else these.
function chosenSpan(query, now, otherwise) {
  const [from, to] = ["from", "to"].map(name => parseFloat(query.get(name)));
  return from < to && isFinite(to - from) ? [from, to] : RANGES[query.get("range")] > 0 ? [now - RANGES[query.get("range")], now] : otherwise;
}

const zoom = (from, to) => amend({range: null, from: Math.floor(from), to: Math.ceil(to)});

function rangePicker(query, span, presets, whole) {
  const current = query.has("from") ? "custom" : query.get("range");
  const preset = (range, text) => h("a", {
    key: text, href: hrefOf(amended({range, from: null, to: null})), "data-stay": "", "aria-current": range === current && "true"}, text);
  const submit = event => {
    event.preventDefault();
    const [from, to] = [...event.target.querySelectorAll("input")].map(input => new Date(input.value) / 1000);
    event.target.closest("details").open = false;
    zoom(Math.min(from, to), Math.max(from, to) + 60 * (from === to));
  };
  const fill = ({target}) => target.querySelectorAll("input").forEach((input, n) => input.value = localTime(span[n]));
  const field = name => h("label", {}, name, h("input", {type: "datetime-local", required: true}));
  return h("nav", {class: "ranges", "aria-label": "Time range"}, preset(null, whole), presets.map(range => preset(range, range === "all" ? "With its past" : range)),
    isDate(span[1]) && h("details", {onToggle: fill}, h("summary", {"aria-current": current === "custom" && "true"}, "Dates"),
      h("form", {onSubmit: submit}, field("From"), field("To"), h("button", {}, "Show"))));
}

function spanOf(charts) {
  const places = charts.filter(chart => chart?.columns[0].length).flatMap(({columns: [all]}) => [all[0], all.at(-1)]);
  const from = Math.min(...places), to = Math.max(...places);
  return [from, to > from ? to : from + 1];
}

const isWithin = (chart, [from, to]) => chart && (!chart.timed || chart.columns[0].some(at => at >= from && at <= to));

function seriesPlot(chart, label, {span, shaded, bare}) {
  const timed = chart.timed && span;
  const props = timed ? {span, shaded, zoom, shared: !bare} : {span: spanOf([chart])};
  return h(SeriesPlot, {key: chart.timed, chart, bare, label: `${label}, beside what was expected`, ...props});
}

const legend = shaded => h("p", {class: "legend"},
  h("span", {class: "samples"}, "samples"), h("span", {class: "expected"}, "expected, and its band"), shaded && h("span", {class: "shaded"}, "away"));

function amount(row) {
  if (!row.seen) return null;
  return h("span", {class: "amount"}, h("b", {}, row.seen), row.unit && ` ${row.unit}`,
    row.expected && h("span", {class: "note"}, " expected ", row.expected));
}

function seriesName(row, omitted = []) {
  const rest = [row.part, ...row.values.filter(value => value && !omitted.includes(value))].filter(Boolean);
  return [h("b", {}, own(row.name)), rest.map(value => [" ", h("span", {class: "value"}, own(value))])];
}

// A series' line, and its chart if it has one.
function panel(row, {chart, address, omitted, tags, remark, marked, ...plot}) {
  const name = seriesName(row, omitted), key = JSON.stringify([address?.incident, row.monitor, row.key, row.part, row.values]);
  return h("li", {key, class: `panel ${chart ? "charted" : ""} ${marked ? "marked" : ""}`},
    h("div", {class: "line"}, h("span", {class: "name"}, address ? link(address, {}, name) : name, " ", tags),
      amount(row), remark && h("span", {class: "remark note"}, remark)),
    chart && seriesPlot(chart, row.name, plot));
}

const seriesAddress = ({monitor, key}) => report ? null : {monitor, key};

function incidentList(id, incidents, now, query) {
  const shown = query.getAll("all").includes(id) || incidents.length <= FIRST_ROWS + 2 ? incidents : incidents.slice(0, FIRST_ROWS);
  const row = one => h("li", {key: one.id}, link({incident: one.id}, {class: `incident ${one.paged ? "paged" : ""}`},
    h("time", {}, moment(one.started, false)),
    h("span", {class: "gist"}, one.where && [h("b", {}, own(one.where)), " "], own(one.what)),
    h("span", {class: "note"}, one.resolved === null ? "going on" : lasted(one, now)),
    h("span", {class: "severity", title: "Severity"}, one.severity.toFixed(1))));
  return h("div", {id, key: id}, h("ul", {class: "card list"}, shown.map(row)),
    shown.length < incidents.length && button(`Show all ${count(incidents.length)}`, () => amend({all: [...query.getAll("all"), id]}, true)));
}

// The pages by time, and then the others by severity.
function incidentLists(incidents, now, query) {
  const paged = incidents.filter(one => one.paged).sort((a, b) => b.started - a.started);
  const lesser = incidents.filter(one => !one.paged).sort((a, b) => b.severity - a.severity || b.started - a.started);
  return [["paged", "Paged", paged], ["lesser", "Not paged, worst first", lesser]].map(([id, title, some]) => some.length > 0 &&
    h(Fragment, {key: id}, h("h3", {}, title, " ", h("span", {class: "note"}, count(some.length))), incidentList(id, some, now, query)));
}

function openCard(one, {charts, standing: {time}}) {
  const row = one.rows?.[0], chart = charts[row?.chart];
  const plot = chart && {span: [spanOf([chart])[0], Math.max(time, spanOf([chart])[1])], shaded: [row.started, row.ended ?? time], bare: true};
  return h("li", {key: one.id}, link({incident: one.id}, {class: `card open ${one.paged ? "paged" : ""}`},
    h("div", {}, h("h2", {}, own(one.where || one.what), " ", pagedBadge(one)), one.where && h("p", {}, own(one.what)),
      note(parted([`for ${lasted(one, time)}`, `since ${moment(one.started, false)}`, `severity ${one.severity.toFixed(1)}`]))),
    chart && seriesPlot(chart, row.name, plot)));
}

function budgets({spent = {}, pages_per_day: budget, budget_by: by}) {
  const entries = Object.entries(spent).sort((a, b) => b[1] - a[1]).slice(0, 6);
  return h("div", {id: "budget"}, (entries.length ? entries : [["", 0]]).map(([name, used]) => h("p", {key: name},
    h("meter", {value: used, max: budget, "aria-hidden": true}), by && name && [own(`${by} ${name}`), ": "],
    h("b", {}, plural(used, "page")), ` in 24 h, budget ${count(budget)}`)));
}

function nowSection(state, query) {
  const {open, standing, worker} = state, total = Math.max(standing.open ?? 0, open.length), paged = open.filter(one => one.paged).length;
  const sure = worker.ready && standing.time !== undefined && !state.doubt;
  const calm = sure ? "No incident is going on" : "No incident is known to be going on";
  const shown = query.getAll("all").includes("now") ? open : open.slice(0, Math.max(paged, 4));
  return h("section", {id: "now", key: "now"},
    h("div", {class: "heading"}, h("h1", {class: `light ${paged ? "paged" : total ? "lesser" : sure ? "calm" : ""}`},
      paged ? `${plural(paged, "paged incident")} going on` : total ? `${plural(total, "lesser incident")} going on` : calm), budgets(standing)),
    h("ul", {class: "cards"}, shown.map(one => openCard(one, state))),
    shown.length < open.length ? button(`Show ${count(open.length - shown.length)} more that did not page`, () => amend({all: [...query.getAll("all"), "now"]}, true))
      : total > open.length && note(`These are the worst ${count(open.length)} of ${count(total)}.`));
}

function timeline(all, now, query, whole, name) {
  const span = chosenSpan(query, now, whole), incidents = all.filter(one => one.started <= span[1] && (one.resolved ?? now) >= span[0]);
  return section("timeline", "Timeline", rangePicker(query, span, Object.keys(RANGES), name),
    h("div", {class: "card"},
      h(Timeline, {incidents, span, now, zoom, choose: one => go({incident: one.id}), label: "The incidents listed below, by time and severity"}),
      h("p", {class: "legend"}, h("span", {class: "paged"}, "paged"), h("span", {class: "lesser"}, "not paged"), h("span", {class: "bar"}, "the severity that a page needed"))),
    incidents.length ? incidentLists(incidents, now, query) : note("No incident in this time."));
}

function moreOf(fleet, query) {
  const limit = Number(query.get("limit")) || 60;
  return fleet.more && (limit < 2000 ? button("Show more", () => amend({limit: Math.min(4 * limit, 2000)}, true)) : note("Search to find the others."));
}

function fleetSection({fleet}, query) {
  const tile = group => h("li", {key: JSON.stringify(group.address)}, link(group.address, {class: `card tile light ${group.state}`}, own(group.name),
    group.state !== "quiet" && h("span", {class: "note"}, group.state === "unusual" && group.address.q ? `${count(group.count)} unusual` : group.state)));
  const size = `${plural(fleet.total, "series", "series")}${fleet.workers > 1 ? ` on ${fleet.workers} workers` : ""}`;
  return section("fleet", "Fleet", note(size), h("ul", {class: "tiles"}, fleet.groups.map(tile)), moreOf(fleet, query));
}

function overview(state, query) {
  const all = [...state.open, ...state.past], now = state.standing.time;
  const reach = Math.min(Math.max(600, ...all.map(one => 1.1 * (now - one.started))), RANGES["7d"]);
  return [nowSection(state, query), now !== undefined && timeline(all, now, query, [now - reach, now], "Auto"), fleetSection(state, query)];
}

function backtestView({backtest, standing, incidents}, query) {
  const all = Object.values(incidents), {since, learnt_since: learnt} = backtest, days = (standing.time - since) / 86400;
  const pages = all.filter(one => one.paged).length;
  const budget = ([size, pages]) => h("li", {class: `card ${size === standing.pages_per_day ? "marked" : ""}`},
    note(`Budget ${count(size)} a day`), h("b", {}, plural(pages, "page")), days >= 1 && note(`${(pages / days).toFixed(1)} a day`));
  return [
    h("section", {id: "now", key: "now"}, h("h1", {}, `${pages ? plural(pages, "page") : "No page"} in ${duration(standing.time - since)}`),
      note(parted([plural(backtest.series, "series", "series"), `${moment(since, false)} to ${moment(standing.time, false)}`,
        since > learnt ? `after learning for ${duration(since - learnt)}` : "with nothing before it to learn from",
        standing.budget_by && own(`a budget for each ${standing.budget_by}`)])),
      h("ul", {id: "budgets"}, backtest.budgets.map(budget))),
    timeline(all, standing.time, query, [since, standing.time], "All"),
  ];
}

function incidentView({incident: one, charts, standing: {time}}, query) {
  const end = one.resolved ?? time, all = one.rows.map(row => charts[row.chart]).filter(chart => chart?.timed);
  const whole = all.length ? [spanOf(all)[0], Math.max(end, spanOf(all)[1])] : [2 * one.started - end - 1, end];
  const near = [Math.max(whole[0], one.started - Math.max(2 * (end - one.started), (one.started - whole[0]) / 2)), whole[1]];
  const span = chosenSpan(query, time, query.get("range") === "all" ? whole : near);
  const leaders = one.rows.filter(row => row.started === one.started), isFirst = row => leaders.length <= one.rows.length / 2 && leaders.includes(row);
  const after = at => at === one.started ? "at the same time" : at > one.started ? `${duration(at - one.started)} later` : `${duration(one.started - at)} earlier`;
  const shown = (row, more) => panel(row, {chart: isWithin(charts[row.chart], span) && charts[row.chart], span, shaded: [row.started, row.ended ?? time], ...more});
  const member = row => shown(row, {
    address: seriesAddress(row), marked: one.rows.length > 1 && row.monitor === query.get("monitor") && row.key === query.get("key"),
    tags: [row.state !== "shift" && badge(row.ended === null ? "unusual" : "lesser", KINDS[row.state] ?? row.state), isFirst(row) && badge("first", "moved first")],
    remark: parted([row.started !== one.started && `began ${after(row.started)}`, row.ended !== null && (row.ended > row.started ? `away for ${duration(row.ended - row.started)}` : "for a moment")])});
  const other = its => shown(its.rows[0], {
    address: {incident: its.id}, tags: [its.rows[0].state === "silence" && badge("lesser", "silent"), pagedBadge(its)],
    remark: parted([`began ${after(its.started)}`, its.series_count > 1 && `with ${count(its.series_count - 1)} more`])});
  const fact = (name, value, remark) => h("div", {}, h("dt", {}, name), h("dd", {}, h("b", {}, value), remark && note(remark)));
  const annotation = ([name, text]) => h("p", {class: "annotation"}, h("span", {class: "note"}, own(name)), " ",
    /^https?:\/\/\S+$/.test(text) ? h("a", {href: text, rel: "noreferrer"}, own(text)) : own(text));
  return [
    h("section", {id: "incident", key: "incident"}, link({}, {class: "back"}, "← All incidents"),
      h("h1", {}, own(one.where || one.what), " ", pagedBadge(one), one.resolved !== null && badge("calm", "resolved")),
      one.where && h("p", {class: "lead"}, own(one.what)),
      h("dl", {class: "card"}, fact("Began", moment(one.started), one.paged && `paged ${one.opened > one.started ? `after ${duration(one.opened - one.started)}` : "at once"}`),
        one.resolved === null ? fact("Going on for", lasted(one, time)) : fact("Resolved after", lasted(one, time), one.ending),
        fact("Severity", one.severity.toFixed(1), one.paged && one.severity < one.bar ? "an outage always pages" : `a page needed ${one.bar.toFixed(1)}`),
        fact("Series", count(one.series_count), one.group_count > 1 && one.where && `in ${count(one.group_count)} groups`)),
      chips(one.labels), one.notes.map(annotation)),
    section("series", "What moved", rangePicker(query, span, ["all"], "Incident"),
      h("ul", {class: `card panels ${one.rows.length > 1 ? "" : "tall"}`}, one.rows.map(member)), all.length > 0 && legend(true),
      one.series_count > one.rows.length && note(`These are the worst ${count(one.rows.length)} of ${count(one.series_count)}.`),
      !one.rows.some(row => charts[row.chart]) && note("No chart is kept for this incident.")),
    section("others", "What else moved then", null,
      one.others.length ? h("ul", {class: "card panels"}, one.others.map(other)) : note("No other incident began in it, or in the 15 minutes before."),
      one.more_others > 0 && note(link({from: Math.floor(one.started - 900), to: Math.ceil(end)}, {}, `${count(one.more_others)} more on the timeline`))),
  ];
}

// Series as they stand now, on one time axis.
function livePanels(rows, state, query, more) {
  const timed = rows.map(row => row.chart).filter(chart => chart?.timed), now = state.standing.time ?? -Infinity;
  const whole = timed.length > 0 && [spanOf(timed)[0], Math.max(spanOf(timed)[1], rows.some(row => row.state === "silent") ? now : -Infinity)];
  const span = chosenSpan(query, now, whole);
  return row => panel(row, {chart: row.chart, span, tags: row.state !== "quiet" && badge(row.state), ...more(row), remark: parted([
    row.state === "silent" && row.last !== null && `last heard ${moment(row.last)}`,
    row.change && [own(row.change.text || "changed"), row.change.time !== null && ` on ${moment(row.change.time, false)}`]])});
}

const related = ({related: some, standing}, query, title) => some.length > 0 && section("related", title, null, incidentLists(some, standing.time, query));

function searchView(state, query) {
  const {rows, total} = state.fleet, groups = new Map(rows.map(row => [row.group, []]));
  for (const row of rows) groups.get(row.group).push(row);
  const shown = livePanels(rows, state, query, row => ({address: seriesAddress(row), omitted: [row.group]}));
  return [
    h("section", {id: "found", key: "found"}, h("h1", {}, total ? plural(total, "series", "series") : "No series", " with ", h("q", {}, own(query.get("q").trim()))),
      !total && note("A word may stand anywhere in a key, a label or a monitor's name. With name=value, the value must be whole."),
      [...groups].map(([name, some]) => h(Fragment, {key: name}, name && h("h3", {}, own(name)), h("ul", {class: "card panels"}, some.map(shown)))),
      moreOf(state.fleet, query)),
    related(state, query, "Their incidents"),
  ];
}

function seriesView(state, query) {
  const {rows} = state.fleet, [first] = rows, asked = [own(query.get("monitor")), " ", own(query.get("key"))];
  return [
    h("section", {id: first ? "one" : "missing", key: "one"}, link({}, {class: "back"}, "← All incidents"),
      first ? [h("h1", {}, seriesName({...first, part: ""})), chips([["monitor", first.monitor, `monitor=${JSON.stringify(first.monitor)}`], ...first.labels]),
        h("ul", {class: `card panels ${rows.length > 1 ? "" : "tall"}`}, rows.map(livePanels(rows, state, query, () => ({})))), legend(),
        first.chart && !first.chart.timed && note("Its samples have no times, so they are shown by their number.")]
        : [h("h1", {}, "No worker holds that series"), h("p", {}, asked), note("It may have been silent for so long that it was forgotten, or its worker may be starting.")]),
    related(state, query, "Its incidents"),
  ];
}

function missingIncident(query) {
  const series = {monitor: query.get("monitor"), key: query.get("key") ?? ""};
  return h("section", {id: "missing", key: "missing"}, link({}, {class: "back"}, "← All incidents"), h("h1", {}, "That incident is not here"),
    note(report ? "It is not in this backtest." : "Incidents are kept for 14 days. A restart keeps them only with state.path, or on Kafka."),
    !report && series.monitor !== null && h("p", {}, link(series, {}, "See its series as it is now")));
}

// The title and the sections.
function view(state, query) {
  if (query.has("incident")) return state.incident ? [state.incident.where || state.incident.what, incidentView(state, query)] : ["", missingIncident(query)];
  if (report) return ["Backtest", backtestView(state, query)];
  if (query.has("monitor")) return [query.get("key") || query.get("monitor"), seriesView(state, query)];
  if (query.get("q")?.trim()) return [query.get("q"), searchView(state, query)];
  const paged = state.open.filter(one => one.paged).length;
  return [paged ? `${paged} paged` : "", overview(state, query)];
}
