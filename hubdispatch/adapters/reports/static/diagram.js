"use strict";
// The flow diagram: one bar for each carrier, suppliers and machines to their left, stores and
// loads to their right. An arrow's width follows its power.

const CARRIER_PAINTS = [
  [/cold|cool|chill/i, "#3d9bd1"], [/heat|hot|steam|warm/i, "#d9604c"],
  [/elec|power/i, "#d9a020"], [/gas|oil|fuel/i, "#8391a0"],
];

function drawDiagram(root, { carriers, boxes, unit }) {
  const width = Math.max(root.clientWidth, 240 + 24 * carriers.length); // scaled down if it must be
  const boxWidth = Math.min(Math.max((width - 40 * carriers.length) * 0.38, 84), 140);
  const room = width - 2 * boxWidth, lead = Math.min(Math.max(room * 0.26, 48), room * 0.4);
  const barAt = (carrier) => boxWidth + (carriers.length < 2 ? room / 2
    : lead + ((room - 2 * lead) * (carriers.length - 1 - carriers.indexOf(carrier))) / (carriers.length - 1));
  const paintFor = (carrier) => CARRIER_PAINTS.find(([pattern]) => pattern.test(carrier))?.[1]
    ?? paintOf(3 + carriers.indexOf(carrier));
  const largest = Math.max(1e-9, ...boxes.flatMap((box) => box.flows.map((flow) => Math.abs(flow.power))));
  const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  const fitting = Math.floor((boxWidth - 8) / 6.8); // letters in a line of a box
  const wrap = (text) => {
    if (text.length <= (/[ _-]./.test(text) ? fitting : 1.3 * fitting)) return [text]; // a word is squeezed
    const cut = Math.max(...[" ", "_", "-"].map((mark) => text.lastIndexOf(mark, fitting - 1))) + 1 || fitting;
    return [text.slice(0, cut), ...wrap(text.slice(cut))];
  };
  const head = 20 + 13 * Math.min(carriers.length - 1, 2), ends = [head + 4, head + 15], parts = [];

  for (const box of boxes) {
    const side = Number(["store", "load", "network"].includes(box.role)); // 0: left, 1: right
    const stored = box.filled != null, names = wrap(box.label), lineCount = names.length + stored;
    const top = ends[side], height = Math.max(22 * box.flows.length, 16 + 14 * lineCount);
    const left = side * (width - boxWidth), edge = side ? left : boxWidth;
    const isIdle = (flow) => Math.abs(flow.power) < 1e-5 * largest;
    ends[side] += height + 14;
    box.flows.forEach((flow, i) => {
      const y = top + (height * (i + 0.5)) / box.flows.length, bar = barAt(flow.carrier);
      const paint = paintFor(flow.carrier), thickness = 1.5 + (5.5 * Math.abs(flow.power)) / largest;
      if (isIdle(flow)) {
        parts.push(svg("path", { class: "idle", d: `M${edge} ${y}H${bar}` }));
      } else {
        const near = bar + (side ? 4 : -4), [from, to] = flow.power > 0 ? [edge, near] : [near, edge];
        const neck = to - 9 * Math.sign(to - from), half = 3 + thickness / 2;
        parts.push(
          svg("path", { class: "pipe", paint, "stroke-width": thickness, d: `M${from} ${y}H${neck}` }),
          svg("path", { class: "area", paint, d: `M${to} ${y}L${neck} ${y - half}v${2 * half}z` }),
          svg("text", { x: edge + (side ? -11 : 11), y: y - 2.5 - thickness / 2, "text-anchor": side ? "end" : "start" },
            figure(Math.abs(flow.power))));
      }
      parts.push(svg("circle", { class: "area", paint, cx: bar, cy: y, r: isIdle(flow) ? 2.5 : 5 }));
    });
    const lineAt = (i) => ({
      x: left + boxWidth / 2 + 2, y: top + height / 2 + 11 + 14 * i - 7 * lineCount, "text-anchor": "middle",
    });
    parts.push(svg("g", { class: box.flows.every(isIdle) ? "box off" : "box" },
      svg("title", {}, box.members.join(", ")),
      svg("rect", { x: left + 0.5, y: top, width: boxWidth - 1, height, rx: 5 }),
      stored && svg("rect", { class: "filled", paint: paintOf(box.colour), x: left + 0.5, y: top, height, rx: 5,
        width: ((boxWidth - 1) * Math.min(Math.max(box.filled, 0), 100)) / 100 }),
      svg("rect", { class: "area", paint: paintOf(box.colour), x: left, y: top, width: 4, height, rx: 2 }),
      names.map((name, i) => svg("text", {
        ...lineAt(i), class: "name", textLength: name.length > fitting && boxWidth - 12, lengthAdjust: "spacingAndGlyphs",
      }, name)),
      stored && svg("text", lineAt(names.length), `${Math.round(box.filled)} % full`)));
  }
  const height = Math.max(...ends) - 6;
  const bars = carriers.flatMap((carrier, i) => {
    const x = barAt(carrier), y = 12 + 13 * (i % 3), paint = paintFor(carrier);
    return [
      svg("path", { class: "pipe bar", paint, d: `M${x} ${y + 4}V${height}` }),
      svg("text", { class: "name", x, y, "text-anchor": "middle" }, shorten(carrier, 16)),
    ];
  });
  const label = `Flows between the components and the carriers, in ${unit}`;
  root.replaceChildren(svg("svg", { class: "diagram", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, bars, parts));
}
