"use strict";
// Lays out the report of a study from the data that stands in its file.

const study = JSON.parse(document.getElementById("data").textContent);

function table({ header, rows, note }) {
  const style = (i) => rows.some((row) => typeof row[i] === "number") && "number";
  const text = (cell) => (typeof cell === "string" ? cell : figure(cell));
  return [
    html("div", { class: "scroll" }, html("table", { class: "study" },
      html("tr", {}, header.map((head, i) => html("th", { class: style(i) }, head))),
      rows.map((row) => html("tr", {}, row.map((cell, i) => html("td", { class: style(i) }, text(cell))))))),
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

function scatter({ x_label: xLabel, y_label: yLabel, lines, names }) {
  const height = 320, frame = svg("svg", { class: "scatter", height, role: "img", "aria-label": yLabel });
  const points = lines.flatMap(([, points]) => points), nameOf = new Map(names);
  const draw = () => {
    const [left, right, top, floor] = [72, frame.clientWidth - 30, 10, height - 40];
    const scale = (axis, from, to, count) => {
      const values = points.map((point) => point[axis]);
      const ticks = valueTicks(Math.min(...values), Math.max(...values), count);
      const digits = Math.max(Math.ceil(-Math.log10(ticks[1] - ticks[0])) + 1, 0);
      const label = (tick) => tick.toLocaleString("en", { maximumFractionDigits: digits }).replace("-", "−");
      return [ticks, (value) => from + ((to - from) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]), label];
    };
    const [xTicks, x, xText] = scale(0, left, right, Math.max((right - left) / 90, 2));
    const [yTicks, y, yText] = scale(1, floor, top, 6);
    frame.replaceChildren(
      ...xTicks.flatMap((tick) => [
        svg("path", { class: "rule", d: `M${x(tick)} ${top}V${floor + 3}` }),
        svg("text", { x: x(tick), y: floor + 16, "text-anchor": "middle" }, xText(tick))]),
      ...yTicks.flatMap((tick) => [
        svg("path", { class: "rule", d: `M${left - 3} ${y(tick)}H${right}` }),
        svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, yText(tick))]),
      svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel),
      ...lines.map(([label, points], k) => svg("g", { paint: paintOf(k + 2) },
        svg("polyline", { class: "line", points: points.map(([a, b]) => `${x(a)},${y(b)}`).join(" ") }),
        points.map(([a, b], i) => svg("circle", { class: "area", r: 5, cx: x(a), cy: y(b) },
          svg("title", {}, [nameOf.get(label)?.[i] ?? label, `${xLabel}: ${figure(a)}`, `${yLabel}: ${figure(b)}`].join("\n")))))));
  };
  if (points.length) new ResizeObserver(draw).observe(frame);
  return html("figure", {},
    html("figcaption", {}, html("b", {}, yLabel), lines.length > 1 && lines.map(([label], k) =>
      html("span", { class: "legend" }, html("i", { paint: paintOf(k + 2) }), label))),
    frame);
}

const BODIES = {
  Text: ({ paragraphs }) => paragraphs.map((text) => html("p", {}, text)),
  Table: table,
  Bars: bars,
  Scatter: scatter,
};

function card(part) {
  const styles = ["card", part.is_warning && "alarms", (part.kind === "Text" || part.header?.length > 6) && "wide"];
  return html("section", { class: styles.filter(Boolean).join(" ") },
    html("h2", {}, part.title), BODIES[part.kind](part));
}

const main = html("main");
document.body.append(
  html("header", {}, html("h1", {}, study.title), html("span", { class: "note" }, study.subtitle)), main);
for (const { cards, axis, sections } of study.blocks) {
  const block = main.appendChild(cards ? html("div", { class: "pair" }, cards.map(card)) : html("div"));
  if (axis) new Charts(block).show(axis, sections);
}
