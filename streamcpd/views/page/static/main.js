// The address says what is shown. A worker is asked for that again and again; a report holds all in itself.

const UPDATE_MS = 2000, TYPING_MS = 200, UNDECIDED_SECONDS = 30;
const report = JSON.parse(document.querySelector("#report")?.textContent ?? "null");
const asked = () => new URLSearchParams(location.search);
let shown = null, failed = false, past = {}, typed = "", latestRequest = 0, timer, scrollWanted = null;

function hrefOf(address) {
  const query = String(new URLSearchParams(address));
  return query ? `?${query}` : location.pathname;
}

function amended(changes) {
  const query = asked();
  for (const [name, values] of Object.entries(changes)) {
    query.delete(name);
    for (const value of [values ?? []].flat()) query.append(name, value);
  }
  return query;
}

const noteScroll = () => scrollWanted === null && history.replaceState({top: scrollY}, "");

function go(address, {replace = false, stay = false, delay = 0} = {}) {
  noteScroll();
  history[replace ? "replaceState" : "pushState"]({top: stay ? scrollY : 0}, "", hrefOf(address));
  scrollWanted = stay ? null : 0;
  if (!delay) typed = asked().get("q") ?? "";
  clearTimeout(timer);
  latestRequest++;
  timer = setTimeout(update, delay);
}

const amend = (changes, replace) => go(amended(changes), {replace, stay: true});

// The first letter of a search makes a step in the history, and the others amend it.
function search(event) {
  typed = event.target.value;
  go(typed.trim() ? {q: typed} : {}, {replace: asked().has("q") && !!typed.trim(), delay: TYPING_MS});
}

function doubt() {
  if (report) return "";
  if (failed) return `The worker does not answer.${shown ? ` This is how it stood at ${moment(shown.state.worker.now, true)}.` : ""}`;
  if (!shown) return "";
  const {worker, standing, fleet} = shown.state;
  if (worker.history !== null) return `Reading the history: ${Math.floor(100 * worker.history)} %.`;
  if (!worker.ready) return "The worker is not ready: it is starting, restoring, or cannot reach its source.";
  if (worker.alone) return "The worker cannot use the topic that it shares with the others, so incidents and series may be missing.";
  if (worker.now - standing.told > UNDECIDED_SECONDS) return `No news of incidents has come since ${moment(standing.told, true)}.`;
  if (fleet?.answered < fleet?.workers) return `Only ${fleet.answered} of ${fleet.workers} workers have answered, so series may be missing.`;
  return "";
}

function show() {
  const notice = doubt(), focused = document.activeElement, time = shown?.state.standing.time;
  const [title, sections] = shown ? view({...shown.state, doubt: notice}, shown.query) : [];
  document.title = title ? `${title} · streamcpd` : "streamcpd";
  render([
    h("header", {},
      h("div", {class: "bar"}, link({}, {class: "home"}, "streamcpd", report && h("span", {class: "note"}, " backtest")),
        !report && h("input", {type: "search", value: typed, onInput: search, placeholder: "Search: host=web-2", "aria-label": "Search the series", maxLength: 300, autocapitalize: "off"}),
        !report && time !== undefined && h("span", {id: "until", class: "note"}, "Data up to ", moment(time, true))),
      h("p", {id: "notice", role: "status", hidden: !notice}, notice)),
    h("main", {}, sections),
    h("footer", {class: "note"}, `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}. Drag across a chart to choose a time.`),
  ], document.querySelector("#page"));
  if (focused.isConnected && focused !== document.activeElement) focused.focus({preventScroll: true});  // Its row has moved.
  if (shown && scrollWanted !== null && !failed) {
    scrollTo(0, scrollWanted);
    scrollWanted = null;
  }
}

async function fetchState(query) {
  if (report) return {...report, incident: Object.hasOwn(report.incidents, query.get("incident")) ? report.incidents[query.get("incident")] : null};
  try {
    const known = past, response = await fetch(`page/state?${query}&edition=${known.edition}`, {signal: AbortSignal.timeout(15000)});
    const state = response.ok ? await response.json() : null;
    if (state?.past) past = {edition: state.edition, incidents: state.past};
    return state && {past: known.incidents, ...state};
  } catch {
    return null;
  }
}

async function update() {
  clearTimeout(timer);
  const request = ++latestRequest, query = asked(), state = await fetchState(query);
  if (request !== latestRequest) return;
  if (!report) timer = setTimeout(() => document.hidden || update(), UPDATE_MS);
  failed = !state;
  if (state) shown = {state, query};
  show();
}

function followAddress() {
  typed = asked().get("q") ?? "";
  scrollWanted = history.state?.top ?? 0;
  update();
}

onclick = event => {
  const anchor = event.target.closest("a"), modified = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
  if (!anchor || modified || anchor.rel) return;
  event.preventDefault();
  go(anchor.search, {stay: "stay" in anchor.dataset});
};
let scrolling;
onscroll = () => {
  clearTimeout(scrolling);
  scrolling = setTimeout(noteScroll, 100);
};
onbeforeunload = () => void noteScroll();
onpopstate = followAddress;
document.onvisibilitychange = () => document.hidden || update();
matchMedia("(prefers-color-scheme: dark)").onchange = show;
history.scrollRestoration = "manual";
followAddress();
show();
