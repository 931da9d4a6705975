"use strict";
// Builds elements. Text only ever becomes a text node, so a name can never turn into markup.

function furnish(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else if (key === "paint") element.style.setProperty("--paint", value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  furnish(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const PALETTE = [
  "#e9b23c", "#d9604c", "#3d9bd1", "#9b6fc7", "#45a877", "#e58a3a", "#d177ad", "#2fb3b0", "#6478c8",
  "#9aa5b1", "#a9865b", "#8fb13f", "#b34a6e", "#527a8a", "#c9a0e8", "#7fcf9f", "#c2c25a", "#8a5a44",
  "#f2a097", "#2f6b4f", "#8ec9ee", "#5d4a9c", "#b8860b", "#6b6b6b",
];

const paintOf = (colour) =>
  typeof colour === "number" ? PALETTE[colour % PALETTE.length] : `var(--${colour})`;

const NUMBER_FORMATS = [0, 1, 2].map(
  (digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }),
);
const SMALL_FORMAT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const MONEY_FORMAT = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

function figure(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size < 1e-6) return "0";
  const format = size < 1 ? SMALL_FORMAT : NUMBER_FORMATS[size >= 100 ? 0 : size >= 10 ? 1 : 2];
  return format.format(value).replace("-", "−");
}

const money = (value) => MONEY_FORMAT.format(Math.abs(value) < 0.005 ? 0 : value).replace("-", "−");
const percent = (share) => (share == null ? "" : `${(100 * share).toFixed(1).replace("-", "−")} %`);

const TIME_STYLES = {
  second: { hour: "2-digit", minute: "2-digit", second: "2-digit" },
  minute: { hour: "2-digit", minute: "2-digit" },
  day: { day: "numeric", month: "short" },
  whole: { dateStyle: "medium", timeStyle: "short" },
  exact: { dateStyle: "medium", timeStyle: "medium" },
};
const timeFormats = new Map();

/** An instant, in seconds, on the plant's clock. */
const clock = (instant, timeZone, style) => timeFormat(timeZone, style).format(instant * 1000);

function timeFormat(timeZone, style) {
  const key = `${timeZone} ${style}`;
  if (!timeFormats.has(key)) {
    timeFormats.set(key, new Intl.DateTimeFormat("en-GB", { timeZone, ...TIME_STYLES[style] }));
  }
  return timeFormats.get(key);
}

function tile(label, value, note, tone) {
  return html("div", { class: "tile" },
    html("span", {}, label), html("strong", { class: tone }, value), html("span", {}, note));
}
