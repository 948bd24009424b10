// A series' recent samples, what was expected of them, and where it changed.

import {clock, day, isDate, moment, number, svg} from "./dom.js";

const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(factor => factor * power >= least);
}

function ticks(low, high, step, shift = 0) {
  const first = Math.ceil((low + shift) / step), length = Math.floor((high + shift) / step) - first + 1;
  return Array.from({length: Math.min(length, 50)}, (_, n) => (first + n) * step - shift);
}

function placeTicks(chart, most) {
  const low = chart.places[0], high = chart.places.at(-1), least = (high - low || 1) / most;
  if (!chart.timed || !isDate(low)) {
    const step = roundStep(chart.timed ? least : Math.max(least, 1));
    return ticks(low, high, step).map(at => [at, number(at, Math.min(step, 1))]);
  }
  const step = TIME_STEPS.find(step => step >= least) ?? 86400 * roundStep(least / 86400);
  const zone = -60 * new Date(high * 1000).getTimezoneOffset();
  const label = at => step >= 86400 || clock(at) === "00:00:00" ? day(at) : clock(at, step < 60);
  return ticks(low, high, step, zone).map(at => [at, label(at)]);
}

function extent(panel) {
  const known = [...panel.values, ...panel.expected].filter(value => value !== null);
  const low = known.length ? Math.min(...known) : 0, high = known.length ? Math.max(...known) : 1;
  const margin = (high - low) * 0.08 || Math.abs(high) * 0.1 || 1;
  return [low - margin, high + margin];
}

// The pen lifts at a missing value, and at a pause that is far longer than the others.
function line(places, values, x, y) {
  const pauses = places.slice(1).map((at, n) => at - places[n]).filter(Boolean).sort((a, b) => a - b);
  const longest = 5 * pauses[Math.floor(pauses.length * 0.9)];
  return values.map((value, n) => {
    if (value === null) return "";
    const point = `${x(places[n]).toFixed(1)},${y(value).toFixed(1)}`;
    return n && values[n - 1] !== null && !(places[n] - places[n - 1] > longest) ? `L${point}` : `M${point}h0`;
  }).join("");
}

function marks(chart, x, top, bottom, labelled) {
  let taken = Infinity;  // where the label to the right begins
  return chart.events.map(event => {
    const at = chart.timed ? event.time : event.index;
    if (at === null || at < chart.places[0] || at > chart.places.at(-1)) return null;
    const word = event.kind === "change" ? (event.unusual ? "unusual change" : "change") : event.kind;
    const end = Math.max(x(at), x(chart.places[0]) + 7 * word.length), fits = labelled && end < taken;
    if (fits) taken = end - 7 * word.length - 8;
    return svg("g", {class: `mark ${event.kind} ${event.unusual ? "unusual" : ""}`},
      svg("line", {x1: x(at), x2: x(at), y1: top, y2: bottom}),
      fits && svg("text", {x: end, y: top - 5, "text-anchor": "end"}, word));
  });
}

// `bare` leaves out the axes, for a preview.
export function draw(chart, panel, width, height, bare = false) {
  const {places} = chart, [low, high] = extent(panel), step = roundStep((high - low) / Math.max(height / 50, 4));
  const levels = bare ? [] : ticks(low, high, step).map(value => [value, number(value, step)]);
  const left = bare ? 2 : 14 + 7.5 * Math.max(...levels.map(([, label]) => label.length), 3);
  const right = width - (bare ? 2 : 20), top = bare ? 2 : 20, bottom = height - (bare ? 2 : 26);
  const x = at => left + (right - left) * (at - places[0]) / (places.at(-1) - places[0] || 1);
  const y = value => bottom - (bottom - top) * (value - low) / (high - low);
  const description = `Recent samples${panel.name && ` of ${panel.name}`}, and what was expected`;
  const picture = svg("svg", {viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": description},
    levels.map(([value, label]) => svg("g", {class: "axis"},
      svg("line", {x1: left, x2: right, y1: y(value), y2: y(value)}),
      svg("text", {x: left - 8, y: y(value) + 4, "text-anchor": "end"}, label))),
    !bare && svg("g", {class: "axis"}, placeTicks(chart, Math.max(width / 120, 3)).flatMap(([at, label]) => [
      svg("line", {x1: x(at), x2: x(at), y1: bottom, y2: bottom + 5}),
      svg("text", {x: x(at), y: bottom + 19, "text-anchor": "middle"}, label)])),
    marks(chart, x, top, bottom, !bare),
    svg("path", {class: "samples", d: line(places, panel.values, x, y)}),
    svg("path", {class: "expected", d: line(places, panel.expected, x, y)}));
  if (!bare) addReadout(picture, chart, panel, {x, y, left, top, step});
  return picture;
}

let pointer = null;  // kept, so that the readout outlasts an update

function addReadout(picture, chart, panel, {x, y, left, top, step}) {
  const readout = picture.appendChild(svg("g", {class: "readout"}));
  const place = () => [...document.querySelectorAll("figure svg")].indexOf(picture);
  const show = () => {
    if (pointer?.picture !== place()) return readout.replaceChildren();
    const distances = chart.places.map(at => Math.abs(x(at) - pointer.x)), n = distances.indexOf(Math.min(...distances));
    const at = chart.places[n], value = panel.values[n], when = chart.timed ? moment(at) : `sample ${at}`;
    const text = `${when}: ${number(value, step / 100)}, expected ${number(panel.expected[n], step / 100)}`;
    readout.replaceChildren(svg("text", {x: left + 6, y: top + 14}, text));
    if (value !== null) readout.append(svg("circle", {cx: x(at), cy: y(value), r: 3.5}));
  };
  picture.onpointermove = event => {
    pointer = {picture: place(), x: event.clientX - picture.getBoundingClientRect().left};
    show();
  };
  picture.onpointerleave = () => {
    pointer = null;
    show();
  };
  queueMicrotask(show);  // once the picture is in the document
}
