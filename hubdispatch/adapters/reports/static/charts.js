"use strict";
// Charts over one time axis. They draw at most one value for every two pixels, so a year is as
// quick as a day; zooming in brings the detail back.

const HEIGHTS = { stack: 210, totals: 210, steps: 120, levels: 120 };
const TIME_AXIS_HEIGHT = 22, RUN_HEIGHT = 40, RUN_BAR = 0.45; // a bar's share of its row
const FEWEST_STEPS = 4;

/** From each edge to the next: the means of what lies above zero and of what lies below, or null. */
function meansOf(values, edges) {
  return edges.slice(1).map((end, bucket) => {
    let above = 0, below = 0, count = 0;
    for (let i = edges[bucket]; i < end; i++) {
      const value = values[i];
      if (value == null) continue;
      if (value > 0) above += value; else below += value;
      count++;
    }
    return count ? [above / count, below / count] : null;
  });
}

/** A step is drawn through two points, at its start and at its end. */
const twice = (values) => values.flatMap((value) => [value, value]);

const area = (fill, options) => ({ fill, width: 0, points: { show: false }, ...options });

function timeAxis(zone) {
  const label = (time, size) => (size >= 86400 || clock(time, zone, "second") === "00:00:00" ? "day" : size < 60 ? "second" : "minute");
  return axisOptions({
    size: TIME_AXIS_HEIGHT,
    space: 56,
    values: (_plot, times, _axis, _space, size) => times.map((time) => clock(time, zone, label(time, size))),
  });
}

/** Lines of means over each step, or of values at each step's end. */
class TimePlot extends Plot {
  constructor(charts) {
    super();
    this.charts = charts;
    this.hidden = new Set(); // lines, by their key
    this.frame.addEventListener("dblclick", () => charts.zoom(null));
  }

  static keyOf = ({ label, colour }) => JSON.stringify([label, colour]);

  get lines() { return this.chart.lines.filter((line) => !this.hidden.has(TimePlot.keyOf(line))); }

  get isAtEnds() { return ["levels", "totals"].includes(this.chart.kind); }

  show(chart, title) {
    const shape = JSON.stringify([chart.title, chart.unit, this.charts.axis.timezone, chart.lines.map(TimePlot.keyOf)]);
    Object.assign(this, { chart, title });
    if (shape === this.shape) return;
    this.shape = shape;
    this.caption.replaceChildren(html("b", {}, [chart.title, chart.unit].filter(Boolean).join(", ")), ...this.legend());
    this.renew();
  }

  renew() { this.reset(this.chart.title || this.title, this.chart.height ?? HEIGHTS[this.chart.kind]); }

  legend() {
    return this.chart.lines.map((line) => {
      const key = TimePlot.keyOf(line);
      const click = ({ currentTarget }) => {
        if (!this.hidden.delete(key)) this.hidden.add(key);
        currentTarget.ariaPressed = !this.hidden.has(key);
        this.renew();
        this.draw();
      };
      return html("button", { class: "legend", "aria-pressed": String(!this.hidden.has(key)), click }, swatch(line), line.label);
    });
  }

  options() {
    const { timezone } = this.charts.axis;
    return {
      padding: [8, 18, 0, 0],
      tzDate: (time) => uPlot.tzDate(new Date(1000 * time), timezone),
      scales: { x: { range: (_, from, to) => [from, to] }, y: { range: (_, low, high) => this.range(low ?? 0, high ?? 0) } },
      axes: [timeAxis(timezone), valueAxis(50)],
      series: [{}, ...this.series()],
    };
  }

  range(low, high) {
    const [from, to] = this.chart.spans ?? [0, this.chart.kind === "levels" ? 100 : 0]; // always shown
    const pad = 0.05 * (Math.max(high, to) - Math.min(low, from)) || 1;
    return [low < from ? low - pad : from, high > to || from === to ? Math.max(high, to) + pad : to];
  }

  series() {
    return this.lines.map(({ colour, dashed }) => ({
      stroke: () => canvasPaint(colour),
      width: dashed ? 1.25 : 1.75,
      dash: dashed ? [4 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
      points: { show: false },
    }));
  }

  data() {
    const { times } = this.charts, [first, end] = this.charts.window();
    const stride = Math.ceil((end - first) / Math.max(this.frame.clientWidth / 2 - 30, 1)), edges = [];
    for (let index = first; index < end; index += stride) edges.push(index);
    edges.push(end);
    const spans = edges.slice(1).map((edge, i) => [times[edges[i]], times[edge]]);
    this.edges = edges;
    this.spots = spans.map(([from, to], i) => (this.isInstant(i) ? [to, to] : [from, to]));
    this.means = this.lines.map((line) => meansOf(line.values, edges));
    return [spans.flat(), ...this.columns()];
  }

  /** Whether a spot's values are those of one instant, and not means. */
  isInstant(spot) {
    return this.chart.kind === "totals" || (this.isAtEnds && this.edges[spot + 1] - this.edges[spot] === 1);
  }

  valueAt(k, spot) {
    if (this.isInstant(spot)) return this.lines[k].values[this.edges[spot + 1] - 1];
    const mean = this.means[k][spot];
    return mean && mean[0] + mean[1];
  }

  columns() {
    return this.lines.map((line, k) => {
      const values = this.spots.map((_, spot) => this.valueAt(k, spot));
      if (!this.isAtEnds) return twice(values);
      const before = line.values[this.edges[0] - 1] ?? null;
      return values.flatMap((value, spot) => [spot ? values[spot - 1] : before, value]);
    });
  }

  /** Marks the present, and pales what is only planned. */
  decorate(plot) {
    const { axis: { now }, times } = this.charts, { ctx, bbox } = plot, right = bbox.left + bbox.width;
    if (now == null || now >= this.edges.at(-1)) return;
    const at = Math.max(plot.valToPos(times[now], "x", true), bbox.left);
    ctx.save();
    Object.assign(ctx, { fillStyle: canvasPaint("card"), globalAlpha: 0.22 });
    if (this.chart.kind !== "runs") ctx.fillRect(at, bbox.top, right - at, bbox.height); // there, pale is a sign
    Object.assign(ctx, { fillStyle: canvasPaint("ink"), globalAlpha: 1, textAlign: "left", textBaseline: "top" });
    if (now >= this.edges[0]) ctx.fillRect(at - devicePixelRatio / 2, 0, devicePixelRatio, bbox.top + bbox.height);
    ctx.font = `${11 * devicePixelRatio}px system-ui, sans-serif`;
    if (["stack", "runs"].includes(this.chart.kind)) ctx.fillText("plan ›", at + 4 * devicePixelRatio, 0);
    ctx.restore();
  }

  describe(spot) {
    const { timezone, step } = this.charts.axis, format = timeFormat(timezone, step % 60 ? "exact" : "whole");
    const [from, to] = this.spots[spot].map((time) => 1000 * time), count = this.edges[spot + 1] - this.edges[spot];
    const when = from === to ? `at ${format.format(to)}` : format.formatRange(from, to) + (count > 1 ? `, mean of ${count} steps` : "");
    return [when, this.lines.map((line, k) => [line, this.textAt(k, spot)]).filter(([, text]) => text)];
  }

  textAt(k, spot) { return `${figure(this.valueAt(k, spot))} ${this.chart.unit}`; }

  choose(first, last) {
    this.charts.zoom([this.edges[first] + Number(this.isInstant(first)), this.edges[last + 1]]);
  }

  obey(key) {
    const scale = { "+": 1 / 3, "=": 1 / 3, "-": 3 }[key], centre = this.edges[this.spot ?? -1];
    if (!scale) return false;
    this.charts.move(0, scale, centre);
    if (centre != null) this.spot = this.edges.findLastIndex((edge) => edge <= centre);
    return true;
  }
}

/** Supply piled up above zero, and use below. Each pile is painted from the outside in. */
class StackPlot extends TimePlot {
  series() {
    return this.lines.toReversed().flatMap(({ colour }) => [0, 1].map(() => area(() => canvasPaint(colour), { fillTo: 0 })));
  }

  columns() {
    const piles = [0, 1].map(() => this.spots.map(() => 0));
    return this.means.flatMap((means) => piles.map((pile, side) =>
      twice(means.map((mean, spot) => (pile[spot] += mean?.[side] ?? 0))))).reverse();
  }

  /** What rests is left out, since a large plant's list would cover the chart. */
  textAt(k, spot) { return this.means[k][spot]?.some(Boolean) && super.textAt(k, spot); }
}

/** A row for each unit. A bar's height is the power, against the unit's own highest. */
class RunsPlot extends TimePlot {
  constructor(charts) {
    super(charts);
    this.names = this.frame.appendChild(html("ul", { class: "runs" }));
  }

  show(chart, title) {
    super.show(chart, title);
    this.peaks = chart.lines.map(({ values }) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0));
    this.names.replaceChildren(...chart.lines.map(({ label, note }, k) => html("li", {}, html("b", {}, label), " ",
      html("span", {}, note || (this.peaks[k] ? `up to ${figure(this.peaks[k])} ${chart.unit}` : "rests")))));
    const marks = chart.lines.some((line) => line.corrected) ? " ▼\u00a0marks a correction." : "";
    this.caption.replaceChildren(html("span", { class: "note" }, `Bars are power, and pale where it is taken.${marks}`));
  }

  renew() { this.reset(this.title, RUN_HEIGHT * this.lines.length + TIME_AXIS_HEIGHT + 12); }

  options() {
    const options = super.options(), floors = this.lines.map((_, k) => -k - 1);
    const rows = axisOptions({ size: 0, splits: () => floors, values: () => [], ticks: { show: false } });
    return { ...options, padding: [12, 18, 0, 18], axes: [options.axes[0], rows] };
  }

  range() { return [-this.lines.length, 0]; }

  series() {
    return this.lines.flatMap(({ colour }, k) => ["", "66"].map((alpha) => area(paintOf(colour) + alpha, { fillTo: -k - 1 })));
  }

  columns() {
    return this.means.flatMap((means, k) => [0, 1].map((side) => twice(means.map((mean) =>
      -k - 1 + (mean?.[side] ? RUN_BAR * Math.max(Math.abs(mean[side]) / this.peaks[k], 0.12) : 0)))));
  }

  isCorrected(k, spot) {
    return this.lines[k].corrected?.some((step) => this.edges[spot] <= step && step < this.edges[spot + 1]);
  }

  decorate(plot) {
    super.decorate(plot);
    const { ctx } = plot, size = 3.5 * devicePixelRatio;
    ctx.save();
    ctx.fillStyle = canvasPaint("ink");
    this.lines.forEach((_, k) => this.spots.forEach(([from, to], spot) => {
      if (!this.isCorrected(k, spot)) return;
      const [x, y] = [plot.valToPos((from + to) / 2, "x", true), plot.valToPos(RUN_BAR - k - 1, "y", true)];
      ctx.fill(new Path2D(`M${x - size} ${y}h${2 * size}l${-size} ${1.6 * size}z`));
    }));
    ctx.restore();
  }

  textAt(k, spot) { return super.textAt(k, spot) + (this.isCorrected(k, spot) ? ", corrected" : ""); }
}

/** Makes these the children. Those that are there stay put, since a move would lose the focus. */
function arrange(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, i) => child === parent.children[i] || parent.insertBefore(child, parent.children[i]));
}

/** A card of charts. With `choice`, it shows one of them, which a list picks. */
class Section {
  constructor(charts, { title, choice, wide }) {
    Object.assign(this, { charts, title, plots: [] });
    this.picker = choice && html("select", { "aria-label": choice, change: () => { this.show(this.all); this.draw(); } });
    this.body = html("div", { class: wide && "columns" });
    this.element = html("section", { class: wide ? "card wide" : "card" },
      html("div", { class: "heading" }, html("h2", {}, title), this.picker), this.body);
  }

  show(all) {
    const { picker, plots } = this, titles = all.map((chart) => chart.title);
    if (picker && JSON.stringify(titles) !== JSON.stringify(this.all?.map((chart) => chart.title))) {
      const chosen = picker.value;
      picker.replaceChildren(...titles.map((title) => html("option", { value: title, selected: title === chosen }, title)));
    }
    this.all = all;
    const shown = picker ? [all[picker.selectedIndex]] : all;
    for (const plot of plots.splice(shown.length)) plot.close();
    shown.forEach((chart, i) => {
      if (plots[i]?.chart.kind !== chart.kind) {
        plots[i]?.close();
        plots[i] = new ({ stack: StackPlot, runs: RunsPlot }[chart.kind] ?? TimePlot)(this.charts);
      }
      plots[i].show(chart, this.title);
    });
    arrange(this.body, plots.map((plot) => plot.element));
  }

  draw() { for (const plot of this.plots) plot.drawSoon(); }
}

/** The charts of a page. They share the span that is shown. */
class Charts {
  constructor(root) {
    this.span = null; // its start and its number of steps, or null for all
    this.sections = new Map();
    this.body = html("div", { class: "sections" });
    this.range = html("span", { class: "note range" });
    const button = (text, label, click) => html("button", { "aria-label": label, click }, text);
    root.append(
      html("div", { class: "toolbar" }, this.range,
        button("‹", "Earlier", () => this.move(-0.5, 1)),
        button("›", "Later", () => this.move(0.5, 1)),
        button("+", "Zoom in", () => this.move(0, 1 / 3)),
        button("−", "Zoom out", () => this.move(0, 3)),
        button("All", "Show all", () => this.zoom(null))),
      this.body);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  show(axis, sections) {
    this.axis = axis;
    this.times = axis.edges ?? Array.from({ length: axis.steps + 1 }, (_, i) => axis.start + i * axis.step);
    const before = this.sections;
    this.sections = new Map();
    for (const content of sections) {
      let key = JSON.stringify([content.title, content.choice, content.wide]);
      while (this.sections.has(key)) key += "'"; // a carrier may be named like another section
      this.sections.set(key, before.get(key) ?? new Section(this, content)).get(key).show(content.charts);
      before.delete(key);
    }
    for (const gone of before.values()) gone.plots.forEach((plot) => plot.close());
    arrange(this.body, [...this.sections.values()].map((section) => section.element));
    this.draw();
  }

  /** The first step shown, and the one after the last. */
  window() {
    const { steps } = this.axis;
    if (!this.span) return [0, steps];
    const first = Math.max(this.times.findLastIndex((time) => time <= this.span.from), 0);
    const count = Math.min(this.span.steps, steps), fitting = Math.min(first, steps - count);
    return [fitting, fitting + count];
  }

  move(shift, scale, centre = undefined) {
    if (!this.axis) return;
    const [first, end] = this.window(), middle = (centre ?? (first + end) / 2) + shift * (end - first);
    const half = (scale * (end - first)) / 2;
    this.zoom(2 * half >= this.axis.steps ? null : [middle - half, middle + half]);
  }

  /** To two steps' indices, or with null to all. The span keeps its time when the axis moves on. */
  zoom(ends) {
    const first = ends && Math.min(Math.max(Math.round(ends[0]), 0), this.axis.steps);
    this.span = ends && { from: this.times[first], steps: Math.max(Math.round(ends[1] - ends[0]), FEWEST_STEPS) };
    this.draw();
  }

  draw() {
    if (!this.axis) return;
    const { timezone } = this.axis, ends = this.window().map((index) => 1000 * this.times[index]);
    this.range.textContent = `${timeFormat(timezone, "whole").formatRange(...ends)} (${timezone})`;
    for (const section of this.sections.values()) section.draw();
  }
}
