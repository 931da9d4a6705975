"use strict";
// One uPlot chart with its legend. A mouse, a finger or the arrow keys read its values.
// The legend and the values are elements of our own, so that they are buttons and text nodes.

const AXIS_FONT = "11px system-ui, sans-serif";

/** A canvas knows no variables of the style sheet. */
const canvasPaint = (colour) => (typeof colour === "number" ? paintOf(colour)
  : getComputedStyle(document.documentElement).getPropertyValue(`--${colour}`).trim());

function axisOptions(options) {
  const rule = { stroke: () => canvasPaint("rule"), width: 1 };
  return { font: AXIS_FONT, stroke: () => canvasPaint("note"), grid: rule, ticks: { ...rule, size: 3 }, gap: 3, ...options };
}

const TICK_FORMATS = ["standard", "compact"].map(
  (notation) => new Intl.NumberFormat("en", { notation, maximumSignificantDigits: 8 }),
);

/** As wide as its labels need, and at least `least`, so that charts below each other line up. */
function valueAxis(least) {
  return axisOptions({
    space: 24,
    values: (_, ticks) => {
      const format = TICK_FORMATS[Number(ticks.some((tick) => Math.abs(tick) >= 1e6))];
      return ticks.map((tick) => format.format(tick + 0).replace("-", "−"));
    },
    size: (_, labels) => Math.max(least, ...(labels ?? []).map((label) => 8 + 6.6 * label.length)),
  });
}

const swatch = ({ colour, dashed }) => html("i", { class: dashed && "dashed", paint: paintOf(colour) });

/**
 * A subclass sets `spots`, the rising [from, to] on the x-axis that have values, and gives
 * `options()` and `data()` for uPlot, and `describe(spot)`: a heading and [line, text] for each value.
 */
class Plot {
  static active = null; // the one that shows values
  static waiting = new Set(); // those that are yet to be drawn anew

  constructor() {
    this.caption = html("figcaption");
    this.tip = html("div", { class: "tip", role: "status" });
    this.frame = html("div", {
      class: "chart", tabindex: 0, role: "group",
      pointerdown: (event) => this.press(event),
      pointermove: (event) => this.point(this.spotAt(event)),
      pointerup: (event) => this.lift(event),
      pointercancel: () => this.leave(),
      // A finger always leaves when it lifts, and it hid the values until then.
      pointerleave: (event) => event.pointerType === "mouse" && this.leave(),
      keydown: (event) => this.type(event),
      focus: () => Plot.waiting.has(this) && this.draw(),
      blur: () => this.leave(),
    });
    this.element = html("figure", {}, this.caption, this.frame);
    this.spots = [];
    this.spot = this.anchor = null; // the one that is pointed at, and where a drag began
    this.observer = new ResizeObserver(() => this.frame.clientWidth !== this.plot?.width && this.draw());
    this.observer.observe(this.frame);
  }

  /** For other lines than before. */
  reset(label, height) {
    this.plot?.destroy();
    this.plot = null;
    this.height = height;
    this.frame.style.height = `${height}px`;
    this.frame.ariaLabel = `${label}. The arrow keys read its values.`;
  }

  close() {
    this.observer.disconnect();
    Plot.waiting.delete(this);
    this.plot?.destroy();
  }

  /** At once if it is in view. The others follow one by one, so that a zoom never waits for them. */
  drawSoon() {
    const { top, bottom } = this.frame.getBoundingClientRect();
    if (this === Plot.active || (bottom > 0 && top < innerHeight)) this.draw();
    else if (Plot.waiting.add(this).size === 1) Plot.drawNext();
  }

  static drawNext() {
    requestAnimationFrame(() => setTimeout(() => {
      const [first] = Plot.waiting;
      first?.draw();
      if (Plot.waiting.size) Plot.drawNext();
    }));
  }

  draw() {
    Plot.waiting.delete(this);
    const size = { width: this.frame.clientWidth, height: this.height };
    if (!size.width) return;
    const data = this.data();
    if (!this.plot) {
      const hooks = { draw: [(plot) => { this.decorate(plot); this.point(this.spot); }] };
      const shared = { ...size, hooks, legend: { show: false }, cursor: { show: false } };
      this.plot = new uPlot({ ...shared, ...this.options() }, data, this.frame);
      return;
    }
    if (size.width !== this.plot.width) this.plot.setSize(size);
    this.plot.setData(data);
  }

  decorate() {}

  /** Called with the ends of a drag. */
  choose() {}

  spotAt({ clientX }) {
    if (!this.plot || !this.spots.length) return null;
    const value = this.plot.posToVal(clientX - this.plot.over.getBoundingClientRect().left, "x");
    const distances = this.spots.map(([from, to]) => Math.max(from - value, value - to));
    return distances.indexOf(Math.min(...distances));
  }

  press(event) {
    if (event.pointerType === "mouse" && event.button === 0) {
      this.anchor = this.spotAt(event);
      this.frame.setPointerCapture(event.pointerId); // the drag may end anywhere
    }
    this.point(this.spotAt(event));
  }

  lift(event) {
    const ends = [this.anchor, this.spotAt(event)];
    this.anchor = null;
    if (ends.includes(null) || ends[0] === ends[1]) return;
    this.leave();
    this.choose(Math.min(...ends), Math.max(...ends));
  }

  type(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { spot } = this, last = this.spots.length - 1, leap = event.shiftKey ? 10 : 1;
    const next = { ArrowLeft: (spot ?? last + leap) - leap, ArrowRight: (spot ?? -leap) + leap, Home: 0, End: last }[event.key];
    if (next != null) this.point(Math.max(next, 0));
    else if (event.key === "Escape") this.leave();
    else if (!this.obey(event.key)) return;
    event.preventDefault();
  }

  /** Whether a further key has done something. */
  obey() { return false; }

  point(spot) {
    const { plot, spots, tip } = this;
    if (spot == null || !plot || !spots.length || Plot.waiting.has(this)) return;
    if (Plot.active !== this) Plot.active?.leave();
    Plot.active = this;
    const within = (index) => Math.min(index, spots.length - 1);
    this.spot = within(spot);
    const ends = [this.spot, within(this.anchor ?? spot)].flatMap((index) => spots[index]).map((x) => plot.valToPos(x, "x"));
    const [left, right] = [Math.min(...ends), Math.max(...ends)];
    plot.setSelect({ left, width: Math.max(right - left, 2), top: 0, height: plot.over.clientHeight }, false);

    const [heading, values] = this.describe(this.spot);
    tip.replaceChildren(html("b", {}, heading),
      ...values.map(([line, text]) => html("div", {}, swatch(line), html("span", {}, line.label), text)));
    this.frame.append(tip);
    const [offset, room] = [plot.over.offsetLeft, this.frame.clientWidth - tip.offsetWidth];
    const beside = left + right < plot.over.clientWidth ? offset + right + 12 : offset + left - 12 - tip.offsetWidth;
    tip.style.left = `${Math.max(Math.min(beside, room), 0)}px`;
    tip.style.top = `${Math.max(48 - this.frame.getBoundingClientRect().top, 0)}px`; // below the toolbar
  }

  leave() {
    this.spot = this.anchor = null;
    this.tip.remove();
    if (Plot.active === this) Plot.active = null;
    this.plot?.setSelect({ width: 0, height: 0 }, false);
  }
}

addEventListener("pointerdown", (event) => Plot.active?.frame.contains(event.target) || Plot.active?.leave());
