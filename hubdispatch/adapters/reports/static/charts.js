"use strict";
// Charts over one time axis. They draw at most one value for every two pixels, so a year is as
// quick as a day; zooming in brings the detail back.

const MARGIN = { left: 50, right: 8, top: 8, bottom: 20 };
const TICK_SECONDS = [
  1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
  ...[1, 2, 7, 14, 30, 61, 122, 365, 1461].map((days) => days * 86400),
];

function meanOf(values, first, end) {
  let sum = 0, count = 0;
  for (let i = first; i < end; i++) if (values[i] != null) { sum += values[i]; count++; }
  return count ? sum / count : null;
}

function valueTicks(low, high, count) {
  if (high - low < 1e-9) high = low + (Math.abs(low) || 1);
  const rough = (high - low) / count, decade = 10 ** Math.floor(Math.log10(rough));
  const size = decade * [1, 2, 2.5, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.floor(low / size + 1e-9), last = Math.ceil(high / size - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * size);
}

/** Round times on the plant's clock, with their labels. */
function timeTicks(from, to, count, zone) {
  const size = TICK_SECONDS.find((seconds) => seconds >= (to - from) / count) ?? to - from;
  const sinceMidnight = (instant) =>
    clock(instant, zone, "second").split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
  const unit = Math.min(size, 86400), ticks = [];
  for (let rough = from - (sinceMidnight(from) % unit); rough <= to; rough += size) {
    const off = sinceMidnight(rough) % unit; // not zero after a clock change
    const time = rough - off + (off > unit / 2 ? unit : 0);
    const style = sinceMidnight(time) === 0 ? "day" : size < 60 ? "second" : "minute";
    if (time >= from && time <= to) ticks.push([time, clock(time, zone, style)]);
  }
  return ticks;
}

/** The charts of a page. They share the span that is shown; lines can be switched off. */
class Charts {
  constructor(root) {
    this.span = null; // [from, to] in seconds, or null for all
    this.hidden = new Set();
    this.body = html("div", { class: "sections" });
    this.range = html("span", { class: "note range" });
    this.tip = html("div", { class: "tip", hidden: true });
    const button = (text, label, click) => html("button", { "aria-label": label, click }, text);
    root.append(
      html("div", { class: "toolbar" }, this.range,
        button("‹", "Earlier", () => this.move(-0.5, 1)),
        button("›", "Later", () => this.move(0.5, 1)),
        button("+", "Zoom in", () => this.move(0, 1 / 3)),
        button("−", "Zoom out", () => this.move(0, 3)),
        button("All", "Show all", () => this.zoom(null))),
      this.body, this.tip);
    let width = 0;
    new ResizeObserver(() => {
      if (width !== root.clientWidth) requestAnimationFrame(() => this.draw());
      width = root.clientWidth;
    }).observe(root);
  }

  show(axis, sections) {
    Object.assign(this, { axis, sections });
    if (!this.dragging) this.draw();
  }

  timeOf(index) { return this.axis.start + index * this.axis.step; }

  /** The first step shown, and the one after the last. */
  window() {
    const { start, step, steps } = this.axis;
    if (!this.span) return [0, steps];
    const [from, to] = this.span.map((time) => Math.round((time - start) / step));
    const count = Math.min(Math.max(to - from, 4), steps);
    const first = Math.min(Math.max(from, 0), steps - count);
    return [first, first + count];
  }

  move(shift, scale) {
    if (!this.axis) return;
    const [first, end] = this.window(), middle = (first + end) / 2 + shift * (end - first);
    const half = (scale * (end - first)) / 2;
    this.zoom(2 * half >= this.axis.steps ? null : [middle - half, middle + half]);
  }

  zoom(indices) {
    this.span = indices && indices.map((index) => this.timeOf(index));
    this.draw();
  }

  draw() {
    if (!this.axis) return;
    const { timezone } = this.axis, [first, end] = this.window(), frames = [];
    const ends = [first, end].map((index) => 1000 * this.timeOf(index));
    this.range.textContent = `${timeFormat(timezone, "whole").formatRange(...ends)} (${timezone})`;
    this.tip.hidden = true;
    const focused = [...this.body.querySelectorAll("button")].indexOf(document.activeElement);
    this.body.replaceChildren(...this.sections.map((section) =>
      html("section", { class: "card" }, html("h2", {}, section.title),
        section.charts.map((chart) => {
          const keyOf = (line) => JSON.stringify([section.title, chart.title, line.label, line.colour]);
          const lines = chart.lines.filter((line) => !this.hidden.has(keyOf(line)));
          const height = chart.height ?? { stack: 210, totals: 210, steps: 110, levels: 110 }[chart.kind];
          const frame = svg("svg", { class: "chart", height, role: "img", "aria-label": chart.title || section.title });
          frames.push([frame, chart, lines, height]);
          return html("figure", {},
            html("figcaption", {}, html("b", {}, [chart.title, chart.unit].filter(Boolean).join(", ")),
              chart.lines.map((line) => this.legendEntry(line, keyOf(line)))),
            frame);
        }))));
    this.body.querySelectorAll("button")[focused]?.focus({ preventScroll: true });
    const widths = frames.map(([frame]) => frame.clientWidth);
    frames.forEach((frame, i) => widths[i] && this.plot(...frame, widths[i]));
    if (this.pointer) { // the chart under it is a new one
      document.elementFromPoint(this.pointer.clientX, this.pointer.clientY)?.closest(".chart")
        ?.dispatchEvent(new PointerEvent("pointermove", this.pointer));
    }
  }

  legendEntry(line, key) {
    const click = () => { if (!this.hidden.delete(key)) this.hidden.add(key); this.draw(); };
    return html("button", { class: "legend", "aria-pressed": String(!this.hidden.has(key)), click },
      html("i", { class: line.dashed && "dashed", paint: paintOf(line.colour) }), line.label);
  }

  plot(frame, chart, lines, height, width) {
    const [first, end] = this.window(), inner = width - MARGIN.left - MARGIN.right;
    const stride = Math.ceil((end - first) / Math.max(inner / 2, 1)), edges = [];
    for (let index = first; index < end; index += stride) edges.push(index);
    edges.push(end);
    const atEnds = chart.kind === "levels" || chart.kind === "totals"; // values of a step's end
    const means = lines.map((line) => edges.slice(1).map((edge, i) =>
      chart.kind === "totals" ? line.values[edge - 1] : meanOf(line.values, edges[i], edge)));

    const tops = edges.slice(1).map(() => 0), bottoms = [...tops];
    const bands = chart.kind !== "stack" ? [] : means.map((values) => values.map((value, i) => {
      const side = value > 0 ? tops : bottoms;
      return [side[i], (side[i] += value ?? 0)];
    }));
    const extent = chart.kind === "levels" ? [100] : chart.kind === "stack" ? [...tops, ...bottoms] : means.flat();
    const ticks = valueTicks(Math.min(0, ...extent), Math.max(0, ...extent), height > 150 ? 6 : 2.5);
    const [low, high, floor] = [ticks[0], ticks.at(-1), height - MARGIN.bottom];
    const x = (index) => +(MARGIN.left + (inner * (index - first)) / (end - first)).toFixed(1);
    const y = (value) => +(floor - ((floor - MARGIN.top) * (value - low)) / (high - low)).toFixed(1);

    for (const tick of ticks) {
      const label = Math.abs(tick) >= 1e5 ? `${figure(tick / 1e6)}M` : figure(tick);
      frame.append(
        svg("path", { class: Math.abs(tick) < 1e-12 ? "zero" : "rule", d: `M${x(first)} ${y(tick)}H${x(end)}` }),
        svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, label));
    }
    const { start, step, now, timezone } = this.axis;
    for (const [time, label] of timeTicks(this.timeOf(first), this.timeOf(end), inner / 62, timezone)) {
      const at = x((time - start) / step), anchor = at > width - 26 ? "end" : "middle";
      frame.append(
        svg("path", { class: "rule", d: `M${at} ${MARGIN.top}V${floor + 3}` }),
        svg("text", { x: at, y: height - 4, "text-anchor": anchor }, label));
    }
    lines.forEach((line, k) => {
      const pieces = means[k].map((value, i) => {
        if (value == null) return "";
        const [left, right, joined] = [x(edges[i]), x(edges[i + 1]), means[k][i - 1] != null];
        if (chart.kind === "stack") {
          return value ? `M${left} ${y(bands[k][i][0])}H${right}V${y(bands[k][i][1])}H${left}z` : "";
        }
        if (atEnds) return `${joined ? "L" : "M"}${right} ${y(value)}`;
        return `${joined ? `V${y(value)}` : `M${left} ${y(value)}`}H${right}`;
      });
      const style = chart.kind === "stack" ? "area" : line.dashed ? "line dashed" : "line";
      frame.append(svg("path", { class: style, paint: paintOf(line.colour), d: pieces.join("") }));
    });
    if (now != null && now < end) {
      const at = x(Math.max(now, first));
      frame.append(svg("rect", { class: "future", x: at, y: 0, width: x(end) - at, height: floor }));
      if (now >= first) frame.append(svg("path", { class: "now", d: `M${at} 0V${floor}` }));
      if (chart.kind === "stack") frame.append(svg("text", { class: "flag", x: at + 4, y: 10 }, "plan ›"));
    }
    this.respond(frame, { chart, lines, means, edges, x, floor, inner, stride });
  }

  /** Pointing shows the values; dragging with a mouse zooms in. */
  respond(frame, { chart, lines, means, edges, x, floor, inner, stride }) {
    const marker = frame.appendChild(svg("rect", { class: "marker", height: floor, width: 0 }));
    const mark = (from, to) => furnish(marker, { x: x(from), width: Math.max(x(to) - x(from), 1) }, []);
    const bucketAt = (event) => {
      const share = (event.clientX - frame.getBoundingClientRect().left - MARGIN.left) / inner;
      return Math.min(Math.max(Math.floor((share * (edges.at(-1) - edges[0])) / stride), 0), edges.length - 2);
    };
    let anchor = null;
    const chosen = (i) => [edges[Math.min(i, anchor ?? i)], edges[Math.max(i, anchor ?? i) + 1]];
    const point = (event) => {
      const i = bucketAt(event), { timezone, step } = this.axis, tip = this.tip;
      const when = clock(this.timeOf(edges[i]), timezone, step % 60 ? "exact" : "whole");
      const mean = stride > 1 && chart.kind !== "totals" ? `, mean of ${edges[i + 1] - edges[i]} steps` : "";
      this.pointer = { clientX: event.clientX, clientY: event.clientY };
      mark(...chosen(i));
      tip.replaceChildren(html("b", {}, when + mean), ...lines.map((line, k) =>
        html("div", {}, html("i", { paint: paintOf(line.colour) }), html("span", {}, line.label),
          `${figure(means[k][i])} ${chart.unit}`)));
      tip.hidden = false;
      const right = event.clientX + 16, fits = right + tip.offsetWidth < innerWidth;
      tip.style.left = `${fits ? right : Math.max(event.clientX - 16 - tip.offsetWidth, 4)}px`;
      tip.style.top = `${Math.max(event.clientY - 12 - tip.offsetHeight, 4)}px`;
    };
    const leave = () => {
      anchor = this.pointer = null;
      this.dragging = false;
      this.tip.hidden = true;
      marker.setAttribute("width", 0);
    };
    furnish(frame, {
      pointermove: point,
      pointerleave: leave,
      dblclick: () => this.zoom(null),
      pointerdown: (event) => {
        if (event.pointerType === "mouse") [anchor, this.dragging] = [bucketAt(event), true];
        point(event);
      },
      pointerup: (event) => {
        const i = bucketAt(event), span = anchor != null && i !== anchor && chosen(i);
        [anchor, this.dragging] = [null, false];
        if (span) this.zoom(span);
      },
    }, []);
  }
}
