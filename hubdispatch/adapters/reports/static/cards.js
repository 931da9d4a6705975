"use strict";
// The cards of a report: texts, tables, bars, and lines over any x-axis.

function showHeader(title, subtitle) {
  document.querySelector("header").append(html("h1", {}, title), html("span", { class: "note" }, subtitle));
}

/** A table that would be cut off shows each row as a list, with the columns' names. */
function fitting(element) {
  const frame = html("div", {}, element), heads = [...element.rows[0].cells].map((cell) => cell.textContent);
  for (const row of element.rows) {
    let column = 0;
    for (const cell of row.cells) cell.dataset.head = heads[(column += cell.colSpan) - 1];
  }
  let width = 0;
  new ResizeObserver(() => requestAnimationFrame(() => {
    if (width === frame.clientWidth) return;
    width = frame.clientWidth;
    element.classList.remove("listed");
    element.classList.toggle("listed", element.offsetWidth > width + 1);
  })).observe(frame);
  return frame;
}

function table({ header, rows, note }) {
  const style = (i) => rows.some((row) => typeof row[i] === "number" || (i && /^-?[\d,]+\.\d\d$/.test(row[i]))) && "number";
  const text = (cell) => (typeof cell === "string" ? cell : figure(cell));
  return [
    fitting(html("table", { class: "study" },
      html("tr", {}, header.map((head, i) => html("th", { class: style(i) }, head))),
      rows.map((row) => html("tr", {}, row.map((cell, i) =>
        html("td", { class: [style(i), cell == null && "none"].filter(Boolean).join(" ") }, text(cell))))))),
    note !== "" && html("p", { class: "note" }, note),
  ];
}

function bars({ unit, values }) {
  const sizes = values.map(([, value]) => value ?? 0);
  const [low, high] = [Math.min(0, ...sizes), Math.max(1e-9, ...sizes)];
  const share = (value) => `${(100 * value) / (high - low)}%`;
  return html("table", { class: "bars" }, values.map(([label, value], i) => html("tr", {},
    html("td", {}, label),
    html("td", {}, svg("svg", { width: "100%", height: 14 }, svg("rect", {
      class: "area", paint: paintOf(2), height: 14,
      x: share(Math.min(sizes[i], 0) - low), width: share(Math.abs(sizes[i])),
    }))),
    html("td", { class: "number" }, `${figure(value)} ${unit}`))));
}

class ScatterPlot extends Plot {
  constructor(part) {
    super();
    const names = new Map(part.names);
    this.part = part;
    this.lines = part.lines.map(([label, points], k) => ({ label, points, colour: k + 2, names: names.get(label) }));
    this.joined = uPlot.join(this.lines.map(({ points }) =>
      [0, 1].map((axis) => points.toSorted((a, b) => a[0] - b[0]).map((point) => point[axis]))));
    this.spots = this.joined[0].map((x) => [x, x]);
    const legend = this.lines.map((line) => html("span", { class: "legend" }, swatch(line), line.label));
    this.caption.append(html("b", {}, part.y_label), ...(legend.length > 1 ? legend : []));
    this.element.append(html("p", { class: "note x-label" }, part.x_label));
    this.reset(`${part.y_label} against ${part.x_label}`, 300);
  }

  data() { return this.joined; }

  options() {
    const range = (_, low, high) => {
      const pad = 0.06 * (high - low || Math.abs(high) || 1);
      return [low - pad, high + pad];
    };
    return {
      padding: [8, 24, 0, 0],
      scales: { x: { time: false, range }, y: { range } },
      axes: [{ ...valueAxis(0), size: 22, space: 72 }, valueAxis(40)],
      series: [{}, ...this.lines.map(({ colour }) => ({
        stroke: paintOf(colour), width: 1.75, spanGaps: true, points: { show: true, size: 9, fill: paintOf(colour) },
      }))],
    };
  }

  describe(spot) {
    const [x] = this.spots[spot];
    return [`${this.part.x_label}: ${figure(x)}`, this.lines.flatMap((line) => line.points.flatMap(([at, y], i) =>
      (at === x ? [[{ ...line, label: line.names?.[i] ?? line.label }, figure(y)]] : [])))];
  }
}

const BODIES = {
  Text: ({ paragraphs }) => paragraphs.map((text) => html("p", {}, text)),
  Table: table,
  Bars: bars,
  Scatter: (part) => part.lines.length > 0 && new ScatterPlot(part).element,
};

function card(part) {
  const styles = ["card", part.is_warning && "alarms", (part.kind === "Text" || part.header?.length > 5) && "wide"];
  return html("section", { class: styles.filter(Boolean).join(" ") },
    html("h2", {}, part.title), BODIES[part.kind](part));
}
