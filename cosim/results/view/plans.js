// The slider over a block's solves, and the plan that it selects: over what then happened, and with its limits.
"use strict";

const STATUS = ["solved", "iteration limit", "infeasible", "not finite"];
const MAX_FIRST_PANELS = 6;
const LIMIT_COLOUR = "#b3261e";

function table(headings, rows) {
  const row = ({ cells: [first, ...rest], ...properties }) =>
    element("tr", properties, element("th", {}, first), ...rest.map((cell) => element("td", {}, cell)));
  const head = element("thead", {}, element("tr", {}, ...headings.map((heading) => element("th", {}, heading))));
  return element("table", {}, head, element("tbody", {}, ...rows.map(row)));
}

class PlanView {
  constructor(blocks) {
    const [choice, slider] = [byId("planner"), byId("slider")];
    choice.append(...blocks.map((block) => element("option", {}, ofRun(block.run, block.block))));
    choice.onchange = () => this.choose(blocks[choice.selectedIndex], this.time);
    slider.oninput = () => {
      this.index = slider.valueAsNumber;
      this.frame ||= requestAnimationFrame(() => this.show()); // a drag sends more events than can be drawn
    };
    byId("next-failed").onclick = () => this.showNext((index) => this.block.failed[index]);
    byId("add-trajectory").onchange = ({ target }) => {
      this.addPanel(this.parts[target.selectedIndex - 1]);
      target.selectedIndex = 0;
    };
    this.panels = [];
    this.choose(blocks[0], -Infinity);
  }

  get time() {
    return this.block.time[this.index];
  }

  choose(block, time) {
    this.block = block;
    this.nodes = block.ahead.length / block.time.length;
    this.index = Math.max(countUpTo(block.time, time + 1e-7) - 1, 0);
    const last = block.time.length - 1;
    byId("slider").max = last;
    const failed = [...block.failed.keys()].filter((index) => block.failed[index]);
    const places = new Set(failed.map((index) => ((100 * index) / Math.max(last, 1)).toFixed(1)));
    byId("failed-marks").replaceChildren(...[...places].map((place) => element("span", { style: `left: ${place}%` })));
    byId("next-failed").hidden = !failed.length;

    // A constraint on a trajectory is drawn in that one's panel; any other has its own.
    const limitsOf = (name) => block.constraints.filter((constraint) => constraint.of === name);
    this.parts = [
      ...block.trajectories.map((trajectory) => ({ ...trajectory, limits: limitsOf(trajectory.name) })),
      ...limitsOf("").map((constraint) => ({ ...constraint, limits: [constraint] })),
    ];
    const options = ["Add…", ...this.parts.map((part) => part.name)];
    byId("add-trajectory").replaceChildren(...options.map((name) => element("option", {}, name)));
    this.panels.splice(0).forEach((panel) => Plotly.purge(panel.plot));
    byId("plan-panels").replaceChildren();
    const first = this.parts.toSorted((a, b) => this.interest(b) - this.interest(a)).slice(0, MAX_FIRST_PANELS);
    this.parts.filter((part) => first.includes(part)).forEach((part) => this.addPanel(part));
    this.show();
  }

  // What to show at first: what a constraint of the problem shaped, then states, then what is not stuck at its bounds.
  interest({ values, signal, limits }) {
    if (limits.some((limit) => limit.solves > 0 && !limit.name.endsWith("_bounds"))) return 3;
    const stuck = Math.max(0, ...limits.map(({ active }) => active.reduce((sum, on) => sum + on, 0) / active.length));
    return values.length === this.block.ahead.length && signal ? 2 : (signal ? 1 : 0.5) - stuck;
  }

  addPanel(part) {
    if (this.panels.some((panel) => panel.part === part)) return;
    const panel = { title: part.name, part, ...unitsOfSignal(part.unit, [part.values]) };
    const remove = () => this.panels.splice(this.panels.indexOf(panel), 1);
    addFigure(byId("plan-panels"), panel, () => this.content(panel), remove);
    this.panels.push(panel);
  }

  showAt(time) {
    if (time === undefined) return;
    this.index = Math.max(countUpTo(this.block.time, time + 1e-7) - 1, 0);
    this.show();
  }

  showNext(test) {
    const count = this.block.time.length;
    const later = Array.from({ length: count }, (_, step) => (this.index + 1 + step) % count);
    this.index = later.find(test) ?? this.index;
    this.show();
  }

  show() {
    const { block, index } = this;
    this.frame = 0;
    byId("slider").value = index;
    const status = STATUS[block.status[index]] ?? `status ${block.status[index]}`;
    const iterations = Number.isNaN(block.iterations[index]) ? "" : `; iterations: ${block.iterations[index]}`;
    byId("solve").textContent = `${rounded(this.time, 8)} s: ${block.failed[index] ? "FAILED, " : ""}${status}${iterations}`;
    byId("solve").className = block.failed[index] ? "bad" : "";
    byId("plan-tables").replaceChildren(...this.tables());
    [...this.panels, ...page.panels].forEach((panel) => panel.draw());
  }

  // One solve's values in an array that has a row for each. A control has one fewer than there are nodes.
  row(values, index = this.index) {
    const width = values.length / this.block.time.length;
    return [...values.subarray(index * width, index * width + this.block.stages[index] + 1 - (this.nodes - width))];
  }

  get times() {
    return this.row(this.block.ahead).map((ahead) => this.time + ahead);
  }

  // Values along the plan. Those of a control are held over their stages.
  along(values, unit, style) {
    const x = this.times.map((time) => shown(time, page.timeUnit));
    const y = values.map((value) => shown(value, unit));
    const held = y.length < x.length;
    return { x, y: held ? [...y, y.at(-1)] : y, mode: "lines", line: { shape: held ? "hv" : "linear", ...style } };
  }

  prediction(part, unit) {
    const color = page.data.colours[page.data.runs.length] ?? "#1d2329"; // one that no run has
    const style = { color, width: 2.5, dash: this.block.failed[this.index] ? "dot" : "solid" };
    return { ...this.along(this.row(part.values), unit, style), name: "plan" };
  }

  // The recorded signal, if the block has one for it; else the first node of every plan.
  happened(part, unit, window) {
    const run = page.data.runs[this.block.run];
    const signal = run.signals.get(part.signal);
    const width = part.values.length / this.block.time.length;
    const [time, values] = signal ? [run.time, signal.y] : [this.block.time, this.block.time.map((_, index) => part.values[index * width])];
    const trace = curve(time, values, rowsWithin(time, values, window), page.timeUnit, unit);
    const line = { color: page.data.colours[this.block.run], width: 1.4, shape: !signal && width < this.nodes ? "hv" : "linear" };
    return { ...trace, line, name: signal ? text(part.signal) : "start of each plan" };
  }

  // Only a bound that is active somewhere in this plan is drawn, since the others may be far away.
  limits(part, unit) {
    const values = this.row(part.values);
    return part.limits.flatMap((limit) => {
      const [active, lower, upper] = [limit.active, limit.lower, limit.upper].map((each) => this.row(each));
      const nearer = (node) => (Math.abs(values[node] - lower[node]) < Math.abs(values[node] - upper[node]) || !Number.isFinite(upper[node]) ? lower : upper);
      const sides = [lower, upper].filter((side) => active.some((on, node) => on && nearer(node) === side));
      const lines = sides.map((side) => ({
        ...this.along(side.slice(0, values.length), unit, { color: LIMIT_COLOUR, width: 1, dash: "dash" }),
        name: text(limit.name),
        showlegend: false,
      }));
      const dots = this.along(active.map((on, node) => (on ? nearer(node)[node] : NaN)), unit);
      const marker = { color: LIMIT_COLOUR, size: 6 };
      const name = `${text(limit.name)} is active`;
      return sides.length ? [...lines, { ...dots, mode: "markers", marker, name, hoverinfo: "skip" }] : [];
    });
  }

  content({ part, unit }) {
    const reach = Math.max(0, ...this.row(this.block.ahead).filter(Number.isFinite)) || 1;
    const window = [Math.max(this.time - 0.3 * reach, page.span[0]), this.time + 1.03 * reach];
    const traces = [this.prediction(part, unit), this.happened(part, unit, window), ...this.limits(part, unit)];
    return { traces, layout: { ...timeAxes(window, unit.label), shapes: [this.cursor()] } };
  }

  cursor() {
    return band(this.time, this.time, { type: "line", line: { color: "#5c6670", width: 1 } });
  }

  // In a panel of the run: the time of the solve, and the plan for each of the panel's signals.
  overlay(panel, traces, layout) {
    layout.shapes = [...(layout.shapes ?? []), this.cursor()];
    let showlegend = true;
    for (const line of panel.lines.filter((each) => each.signal && each.run === this.block.run)) {
      const part = this.parts.find((each) => each.signal === line.signal);
      if (!part) continue;
      const plan = this.prediction(part, panel.unit);
      const style = { ...plan.line, color: lineStyle(panel, line).color, width: 6 };
      traces.push({ ...plan, line: style, opacity: 0.4, legendgroup: "plan", showlegend });
      [showlegend, layout.showlegend] = [false, true];
    }
  }

  tables() {
    const { block, index } = this;
    const notes = [];
    if (block.time.length < block.solves) notes.push(`The page has room for ${block.time.length} of the ${block.solves} solves.`);
    if (block.until !== null) notes.push(`Plans were recorded only until ${block.until} s, when they reached the size limit.`);
    const constraints = block.constraints.toSorted((a, b) => (b.solves > 0) - (a.solves > 0)).map((constraint) => {
      const multipliers = this.row(constraint.multiplier).filter((_, node) => constraint.active[index * this.nodes + node]);
      const onclick = () => {
        this.addPanel(this.parts.find((part) => part.limits.includes(constraint)));
        if (!multipliers.length) this.showNext((other) => this.row(constraint.active, other).some(Boolean));
      };
      const name = element("button", { onclick, title: "Plot it, at a solve in which it is active" }, constraint.name);
      const largest = multipliers.length ? rounded(Math.max(...multipliers.map(Math.abs)), 3) : "";
      const cells = [name, String(constraint.solves), String(multipliers.length || ""), largest];
      return { cells, className: multipliers.length ? "active" : "" };
    });
    const numbers = (entries) => entries.map(([name, values]) => ({ cells: [name, rounded(values[index])] }));
    const open = byId("plan-tables").querySelector("details")?.open ?? false;
    const given = element("details", { open }, element("summary", {}, "Arguments of this solve"), table(["Name", "SI value"], numbers(block.arguments)));
    return [
      ...notes.map((note) => element("p", { className: "quiet" }, note)),
      ...(constraints.length ? [table(["Constraint", "Active in solves", "Nodes now", "Largest multiplier"], constraints)] : []),
      table(["Cost of this plan", ""], numbers([...block.costs, ["total", block.cost]])),
      ...(block.arguments.length ? [given] : []),
    ];
  }
}
