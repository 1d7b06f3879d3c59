// The panels of the runs, with their linked zoom, search and units. Names come from users' files, so they enter the
// page only as text nodes, and Plotly only through `text`.
"use strict";

const MAX_POINTS = 3000;
const MAX_MATCHES = 200;
const COLDEST_K = 150; // a signal in kelvin that stays below this is a difference, which has no value in °C
const DASHES = ["solid", "dot", "dashdot", "longdash"];
const EVENTS = {
  broken: { colour: "#b3261e", words: "broken" },
  fault: { colour: "#e69f00", words: "acts" },
  failed: { colour: "#785ef0", words: "solve failed" },
};

const page = { data: null, panels: [], zoom: null, span: null, timeUnit: null, plans: null };

const byId = (id) => document.getElementById(id);
const text = (name) => name.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`); // Plotly reads tags, and %{y}
const shown = (value, unit) => (Number.isFinite(value) ? unit.gain * value + unit.offset : null);
const ofRun = (run, name) => (page.data.runs.length > 1 ? `${page.data.runs[run].label}: ${name}` : name);

function rounded(value, digits = 4) {
  if (Number.isNaN(value)) return "–";
  const short = Number(value.toPrecision(digits));
  return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
}

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

async function unpack(packed) {
  const stream = new Blob([Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0))]).stream();
  const planes = new Uint8Array(await new Response(stream.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
  const size = planes[0];
  const count = (planes.length - 1) / size;
  const bytes = new Uint8Array(count * size);
  for (let plane = 0; plane < size; plane++) {
    for (let i = 0; i < count; i++) bytes[i * size + plane] = planes[1 + plane * count + i];
  }
  return size === 4 ? new Float32Array(bytes.buffer) : new Float64Array(bytes.buffer);
}

// The number of sorted values that are at most `limit`.
function countUpTo(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The rows to draw between two times. Of too many, the lowest and the highest of each stretch keep every peak.
function rowsWithin(time, values, [from, to]) {
  const first = Math.max(countUpTo(time, from) - 1, 0);
  const end = Math.min(countUpTo(time, to) + 1, time.length);
  const stretch = end - first > MAX_POINTS ? Math.ceil((2 * (end - first)) / MAX_POINTS) : 1;
  const rows = new Set(end > first ? [first] : []);
  for (let start = first; start < end; start += stretch) {
    let [lowest, highest] = [start, start];
    for (let i = start + 1; i < Math.min(start + stretch, end); i++) {
      if (values[i] < values[lowest] || Number.isNaN(values[lowest])) lowest = i;
      if (values[i] > values[highest] || Number.isNaN(values[highest])) highest = i;
    }
    rows.add(Math.min(lowest, highest)).add(Math.max(lowest, highest));
  }
  return end > first ? [...rows.add(end - 1)] : [];
}

function curve(x, y, rows, xUnit, unit) {
  return { x: rows.map((row) => shown(x[row], xUnit)), y: rows.map((row) => shown(y[row], unit)), mode: "lines" };
}

// The units in which an axis can be shown, and the one that it has.
function unitsLike(unit, values) {
  const same = (other) => other.label.replaceAll(".", "") === unit.label.replaceAll(".", "") && Math.abs(other.gain / unit.gain - 1) < 1e-9;
  const family = page.data.units.find((units) => units.some(same));
  const isDifference = unit.label === "K" && !values.some((each) => each.some((value) => value > COLDEST_K));
  return family && !isDifference ? { units: family, unit: family.find(same) } : { units: [unit], unit };
}

function unitsOfSignal(name, values) {
  const { units, unit } = unitsLike({ label: name, gain: 1, offset: 0 }, values);
  return { units, unit: units.find((each) => ["°C", "km/h"].includes(each.label)) ?? unit };
}

function axes(xTitle, xRange, yTitle) {
  const style = { gridcolor: "#e8ecef", zeroline: false };
  return {
    margin: { l: 62, r: 10, t: 24, b: 36 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#1d2329" },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    xaxis: { ...style, title: { text: text(xTitle), standoff: 4 }, range: xRange, autorange: !xRange },
    yaxis: { ...style, title: { text: yTitle === "1" ? "" : text(yTitle) }, fixedrange: true, hoverformat: ".6~g", exponentformat: "e" },
  };
}

function timeAxes(window, yTitle) {
  return axes(`time [${page.timeUnit.label}]`, window.map((time) => shown(time, page.timeUnit)), yTitle);
}

function band(from, to, style) {
  const [x0, x1] = [from, to].map((time) => shown(time, page.timeUnit));
  return { type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, layer: "below", ...style };
}

// A figure with a title, a choice of units, and a plot that `content(panel)` fills.
function addFigure(parent, panel, content, remove) {
  const caption = element("figcaption", {}, panel.title);
  if (panel.units?.length > 1) {
    const options = panel.units.map((unit) => element("option", { selected: unit === panel.unit }, unit.label));
    const choice = element("select", { ariaLabel: "Unit" }, ...options);
    choice.onchange = () => {
      panel.unit = panel.units[choice.selectedIndex];
      panel.draw();
    };
    caption.append(choice);
  }
  panel.plot = element("div", { className: "plot" });
  panel.figure = element("figure", {}, caption, panel.plot);
  if (remove) {
    const close = () => {
      Plotly.purge(panel.plot);
      panel.figure.remove();
      remove(panel);
    };
    caption.append(element("button", { ariaLabel: "Remove", onclick: close }, "×"));
  }
  if (panel.height) panel.plot.style.height = `${panel.height}px`;
  parent.append(panel.figure);
  let [visible, stale] = [true, false]; // a plot that is out of sight is redrawn when it comes into sight
  const observer = new IntersectionObserver((changes) => {
    visible = changes.at(-1).isIntersecting;
    if (visible && stale) panel.draw();
  });
  observer.observe(panel.plot);
  panel.draw = () => {
    stale = !visible;
    if (stale) return;
    const { traces, layout } = content(panel);
    layout.legend.uirevision = "kept"; // lines that were hidden stay so
    Plotly.react(panel.plot, traces, layout, { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false });
  };
  panel.draw();
}

function addLinkedFigure(parent, panel, content, remove) {
  addFigure(parent, panel, content, remove);
  page.panels.push(panel);
  panel.plot.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) zoomTo(null);
    else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoomTo(timesOf(panel, panel.plot.layout.xaxis.range));
  });
  panel.plot.on("plotly_click", ({ points: [point] }) => page.plans?.showAt(timesOf(panel, [point.x, point.x])?.[0]));
}

// The times that a stretch of a panel's x axis stands for. That axis may be a distance.
function timesOf(panel, [low, high]) {
  if (!panel.xUnit) return [low / page.timeUnit.gain, high / page.timeUnit.gain];
  let [from, to] = [Infinity, -Infinity];
  for (const { run, x } of panel.lines) {
    page.data.runs[run].time.forEach((time, row) => {
      const place = shown(x[row], panel.xUnit);
      if (place !== null && place >= low && place <= high) [from, to] = [Math.min(from, time), Math.max(to, time)];
    });
  }
  return from <= to ? [from, to] : page.zoom;
}

function zoomTo(window) {
  page.zoom = window;
  page.panels.forEach((panel) => panel.draw());
}

// In one run colours tell the lines apart. In several they tell the runs apart, and dashes the lines.
function lineStyle(panel, line) {
  const { runs, colours, barColours } = page.data;
  if (line.look === "bar") return { color: barColours[line.label.replace(/\[\d+\]$/, "")] ?? "#555", width: 3 };
  if (line.look === "faint") return { color: "#bbb", width: 1 };
  const plain = [...new Set(panel.lines.filter((other) => !other.look).map((other) => other.label))];
  const index = plain.indexOf(line.label);
  const dash = line.look ? "dash" : runs.length > 1 ? DASHES[index % DASHES.length] : "solid";
  const color = runs.length > 1 ? colours[line.run] : line.look ? "#555" : colours[index % colours.length];
  return { color, dash, width: 1.4 };
}

function runContent(panel) {
  const window = page.zoom ?? page.span;
  const named = new Set();
  const behindFirst = panel.lines.toSorted((a, b) => !a.look - !b.look);
  const traces = behindFirst.map((line) => {
    const rows = rowsWithin(page.data.runs[line.run].time, line.y, window);
    const trace = curve(line.x, line.y, rows, panel.xUnit ?? page.timeUnit, panel.unit);
    const isBar = line.look === "bar";
    const label = isBar ? line.label.replace(/\[\d+\]$/, "") : line.label;
    const showlegend = !named.has(label);
    named.add(label);
    if (isBar) Object.assign(trace, { y: trace.y.map((y) => y || null), hoverinfo: "skip" });
    const hovertemplate = isBar ? undefined : `${text(ofRun(line.run, label))}: %{y}<extra></extra>`;
    const names = { name: text(label), legendgroup: text(label) };
    return { ...trace, ...names, showlegend, legendrank: panel.lines.indexOf(line), hovertemplate, line: lineStyle(panel, line) };
  });
  const layout = panel.xUnit ? axes(panel.xUnit.label, null, panel.unit.label) : timeAxes(window, panel.unit.label);
  layout.showlegend = named.size > 1;
  if (!panel.xUnit) {
    const broken = page.data.runs.flatMap((run) => run.events.filter((event) => event.kind === "broken"));
    const style = { fillcolor: "#b3261e14", line: { color: "#b3261e40", width: 1 } };
    layout.shapes = broken.flatMap((event) => event.spans.map(([from, to]) => band(from, to, style)));
    page.plans?.overlay(panel, traces, layout);
  }
  return { traces, layout };
}

function addEvents() {
  const rows = page.data.runs.flatMap((run, number) => run.events.map((event) => ({ ...event, run: number })));
  if (!rows.length) return;
  const content = () => {
    const traces = rows.map(({ kind, name, spans, run }, row) => ({
      x: spans.flatMap((span) => [...span.map((time) => shown(time, page.timeUnit)), null]),
      y: spans.flatMap(() => [row, row, null]),
      name: text(`${ofRun(run, name)} ${EVENTS[kind].words}`),
      mode: "lines+markers",
      line: { color: EVENTS[kind].colour, width: 8 },
      marker: { symbol: "line-ns", size: 8, line: { color: EVENTS[kind].colour, width: 2 } },
      hoverinfo: "x+name",
      cliponaxis: false,
    }));
    const layout = { ...timeAxes(page.zoom ?? page.span, ""), showlegend: false, hovermode: "closest" };
    const ticks = { tickvals: rows.map((_, row) => row), ticktext: traces.map((trace) => `${trace.name} `) };
    Object.assign(layout.yaxis, ticks, { range: [rows.length - 0.5, -0.5], automargin: true });
    layout.margin.t = 2;
    page.plans?.overlay({ lines: [] }, traces, layout);
    return { traces, layout };
  };
  addLinkedFigure(byId("events"), { title: "Broken requirements, disturbances and failed solves", height: 42 + 18 * rows.length }, content);
}

function addSignal(name) {
  const having = page.data.runs.flatMap((run, number) => (run.signals.has(name) ? [{ run: number, x: run.time, ...run.signals.get(name) }] : []));
  for (const unitName of new Set(having.map((line) => line.unit))) {
    const lines = having.filter((line) => line.unit === unitName).map((line) => ({ ...line, label: name, signal: name }));
    const panel = { title: name, lines, ...unitsOfSignal(unitName, lines.map((line) => line.y)) };
    addLinkedFigure(byId("added"), panel, runContent, () => page.panels.splice(page.panels.indexOf(panel), 1));
    panel.figure.scrollIntoView({ block: "nearest" });
  }
}

function setUpSearch() {
  const names = [...new Set(page.data.runs.flatMap((run) => [...run.signals.keys()]))];
  const [search, matches] = [byId("search"), byId("matches")];
  const choose = (name) => {
    [search.value, matches.hidden] = ["", true];
    addSignal(name);
  };
  search.oninput = search.onfocus = () => {
    const wanted = search.value.trim().toLowerCase();
    const found = names.filter((name) => wanted.split(/\s+/).every((word) => name.toLowerCase().includes(word)));
    found.sort((a, b) => (b.toLowerCase() === wanted) - (a.toLowerCase() === wanted));
    matches.replaceChildren(...found.slice(0, MAX_MATCHES).map((name) => element("button", { onclick: () => choose(name) }, name)));
    const note = found.length > MAX_MATCHES ? `and ${found.length - MAX_MATCHES} more` : found.length ? "" : "No recorded signal matches";
    if (note) matches.append(element("span", { className: "quiet" }, note));
    matches.hidden = false;
  };
  search.onkeydown = ({ key }) => {
    if (key === "Enter" && !matches.hidden) matches.querySelector("button")?.click();
    if (key === "Escape") matches.hidden = true;
  };
  document.addEventListener("click", ({ target }) => (matches.hidden ||= !target.closest(".search")));
}

function setUpTime() {
  const ends = page.data.runs.flatMap(({ time }) => (time.length ? [time[0], time.at(-1)] : []));
  page.span = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
  const [units, choice] = [page.data.units.find(([si]) => si.label === "s"), byId("time-unit")];
  choice.append(...units.map((unit) => element("option", {}, unit.label)));
  choice.selectedIndex = page.span[1] > 4 * 3600 ? 2 : page.span[1] > 3600 ? 1 : 0;
  page.timeUnit = units[choice.selectedIndex];
  choice.onchange = () => {
    page.timeUnit = units[choice.selectedIndex];
    if (page.plans) page.plans.show();
    else zoomTo(page.zoom);
  };
  byId("reset").onclick = () => zoomTo(null);
  for (const cell of document.querySelectorAll("[data-time]")) {
    const [time, reach] = [Number(cell.dataset.time), 0.03 * (page.span[1] - page.span[0])];
    cell.onclick = () => {
      zoomTo([time - reach, time + reach]);
      page.plans?.showAt(time);
    };
  }
}

async function start() {
  const arrays = await Promise.all(JSON.parse(byId("arrays").textContent).map(unpack));
  page.data = JSON.parse(byId("data").textContent, (_, value) => (value?.$array === undefined ? value : arrays[value.$array]));
  for (const run of page.data.runs) run.signals = new Map(run.signals.map(([name, unit, y]) => [name, { unit, y }]));
  setUpTime();
  setUpSearch();
  if (page.data.plans.length) page.plans = new PlanView(page.data.plans);
  addEvents();
  for (const panel of page.data.panels) {
    addLinkedFigure(byId("panels"), { ...panel, ...unitsLike(panel.unit, panel.lines.map((line) => line.y)) }, runContent);
  }
  document.body.dataset.ready = "";
}
