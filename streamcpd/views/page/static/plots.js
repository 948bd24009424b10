// The two charts, on uPlot: a series beside its band, and the timeline of incidents.

const {h, Component, Fragment, render} = preact;
const colour = name => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const AXIS = {stroke: colour("faint"), font: "11px system-ui, sans-serif", ticks: {show: false}, gap: 4};

function timeAxis(dated) {
  const label = (at, step) => step >= 86400 || clock(at) === "00:00:00" ? day(at) : clock(at, step < 60);
  const values = (plot, ticks, axis, space, step) => ticks.map(at => dated ? label(at, step) : number(at, step / 10));
  return {...AXIS, size: 24, gap: 7, space: 70, grid: {show: false}, values};
}

function valueAxis() {
  const values = (plot, ticks, axis, space, step) => ticks.map(at => number(at, step / 10));
  const size = (plot, labels) => Math.max(54, 10 + 6.5 * Math.max(0, ...(labels ?? []).map(label => label.length)));
  return {...AXIS, size, space: 26, grid: {stroke: colour("grid"), width: 1}, values};
}

// Fills what lies between two times, at least `least` pixels wide, from the floor up to `top`.
function fillSpan(plot, from, to, top, fill, least) {
  const {ctx, bbox} = plot, left = plot.valToPos(from, "x", true), end = bbox.left + bbox.width;
  const start = Math.max(Math.min(left, end - least * uPlot.pxRatio), bbox.left);
  const right = Math.min(Math.max(plot.valToPos(to, "x", true), start + least * uPlot.pxRatio), end);
  if (from > plot.scales.x.max || to < plot.scales.x.min) return;
  ctx.save();
  ctx.fillStyle = fill;
  ctx.fillRect(start, top, right - start, bbox.top + bbox.height - top);
  ctx.restore();
}

// Takes `span`, the times at its edges, and `zoom`, which a drag calls. A subclass gives options, data and a readout.
class Plot extends Component {
  componentDidMount() {
    const own = this.options(), {bare} = this.props, moves = type => type === "mousemove" || type === "mouseleave";
    const sync = this.props.shared && {key: "time", filters: {pub: moves}};
    const holder = this.base.firstChild, size = () => ({width: holder.clientWidth, height: holder.clientHeight});
    this.plot = new uPlot({
      ...own, ...size(), legend: {show: false}, padding: bare ? [3, 0, 3, 0] : [8, 22, 0, 0],
      axes: bare ? [{show: false}, {show: false}] : [timeAxis(this.dated()), valueAxis()],
      scales: {x: {time: this.dated(), range: () => this.props.span}, ...own.scales},
      cursor: {show: !bare, y: false, drag: {x: !!this.props.zoom, setScale: false, dist: 8}, ...(sync && {sync}), ...own.cursor},
      hooks: {...own.hooks, setCursor: [() => this.read()], setSelect: [plot => this.select(plot)]},
    }, this.data(), holder);
    for (const touch of ["touchstart", "touchmove"]) this.plot.over.addEventListener(touch, ({touches: [at]}) =>
      this.plot.over.dispatchEvent(new MouseEvent("mousemove", {clientX: at.clientX, clientY: at.clientY})), {passive: true});
    this.resizing = new ResizeObserver(() => this.plot.setSize(size()));
    this.resizing.observe(holder);
    holder.plot = this.plot;
  }

  componentDidUpdate() {
    this.plot.setData(this.data());
  }

  componentWillUnmount() {
    this.resizing.disconnect();
    this.plot.destroy();
  }

  dated() {
    return isDate(this.props.span[1]);
  }

  read() {
    const {left, top} = this.plot?.cursor ?? {};
    this.base.lastChild.textContent = left >= 0 ? this.readout(left, top) : "";
    this.base.lastChild.classList.toggle("right", left < this.plot?.over.clientWidth / 2);
  }

  select(plot) {
    const {left, width} = plot.select;
    plot.setSelect({left: 0, width: 0}, false);
    if (width) this.props.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }

  render({label, bare}) {
    return h("figure", {class: bare ? "plot bare" : "plot"}, h("div", {role: "img", "aria-label": label}), h("output", {"aria-live": "off"}));
  }
}

// `chart` has the columns place, value, expected, low and high. `shaded` is the time of the trouble.
class SeriesPlot extends Plot {
  options() {
    const plain = {points: {show: false}}, edge = {...plain, width: 0};
    const isolated = plot => [...plot.data[1].keys()].filter(n => plot.data[1][n - 1] == null && plot.data[1][n + 1] == null);
    const shade = plot => this.props.shaded && fillSpan(plot, ...this.props.shaded, plot.bbox.top, colour("shade")(), 2);
    const samples = {stroke: colour("line"), width: 1.5, points: {show: false, filter: isolated, size: 4, fill: colour("line")}};
    return {
      series: [{}, edge, edge, {...plain, stroke: colour("expected"), width: 1.25, dash: [4, 4].map(n => n * uPlot.pxRatio)}, samples],
      bands: [{series: [1, 2], fill: colour("band")}],
      scales: {y: {range: (plot, low, high) => low === null ? [0, 1] : uPlot.rangeNum(low, high, 0.08, true)}},
      cursor: {points: {size: (plot, series) => series === 4 ? 7 : 0}},
      hooks: {drawClear: [shade]},
    };
  }

  data() {
    const [places, values, expected, low, high] = this.props.chart.columns;
    return [places, high, low, expected, values];
  }

  dated() {
    return this.props.chart.timed && super.dated();
  }

  readout(left) {
    const {timed, columns: [places, values, expected]} = this.props.chart, n = this.plot.posToIdx(left);
    const shown = value => value.toLocaleString("en", {maximumSignificantDigits: 12});
    if (places[n] == null) return "";
    if (Math.abs(this.plot.valToPos(places[n], "x") - left) > 40 || values[n] === null) return "no sample here";
    const where = timed ? moment(places[n]) : `sample ${count(places[n])}`;
    return `${where} · ${shown(values[n])}${expected[n] === null ? "" : `, expected ${shown(expected[n])}`}`;
  }
}

// A bar for each of the `incidents`, as long as it lasted and as high as its severity. A click calls `choose`.
class Timeline extends Plot {
  options() {
    const draw = plot => {
      for (const paged of [false, true]) {
        const [stem, body] = (paged ? ["paged-bar", "shade"] : ["lesser-bar", "band"]).map(name => colour(name)());
        for (const one of this.props.incidents.filter(one => one.paged === paged)) {
          const top = plot.valToPos(one.severity, "y", true);
          fillSpan(plot, one.started, one.resolved ?? this.props.now, top, body, 1);
          fillSpan(plot, one.started, one.started, top, stem, paged ? 4 : 2);
        }
      }
    };
    const highest = () => Math.max(1, ...this.props.incidents.map(one => one.severity));
    const bar = {stroke: colour("faint"), dash: [3, 4].map(n => n * uPlot.pxRatio), paths: uPlot.paths.stepped({align: 1}), points: {show: false}};
    const click = plot => plot.over.addEventListener("click", () => this.pointed && this.props.choose(this.pointed));
    return {
      series: [{}, bar], scales: {y: {range: () => [0, 1.08 * highest()]}}, cursor: {points: {show: false}},
      hooks: {draw: [draw], ready: [click]},
    };
  }

  data() {
    const {incidents, span} = this.props, sorted = [...incidents].sort((a, b) => a.started - b.started);
    const bars = sorted.map(one => one.bar);
    return [[Math.min(span[0], sorted[0]?.started ?? Infinity), ...sorted.map(one => one.started), span[1]], [bars[0], ...bars, bars.at(-1)]];
  }

  readout(left, top) {
    const x = time => this.plot.valToPos(time, "x");
    const distance = one => Math.max(x(one.started) - left, left - x(one.resolved ?? this.props.now), 0);
    const score = one => distance(one) + Math.abs(this.plot.valToPos(one.severity, "y") - top) / 8;
    const one = this.pointed = this.props.incidents.filter(one => distance(one) < 14).sort((a, b) => score(a) - score(b))[0];
    this.plot.over.classList.toggle("pointing", !!one);
    return one ? `${moment(one.started, false)} · ${[one.where, one.what].filter(Boolean).join(": ")}` : "";
  }
}
