"use strict";
// The live page. It asks for a small pulse each second, and for the figures when a cycle has run.

const PULSE_MS = 1000, PATIENCE_MS = 6000;
const MODES = {
  optimising: "Optimising",
  fallback: "Fallback: no new plan",
  waiting: "Waiting for inputs",
  shadow: "Shadow: nothing is sent",
  paused: "Paused: nothing is sent",
  standby: "Standby: this daemon does not command",
};
const SEVERITIES = ["critical", "warning", "info"];

const find = (selector) => document.querySelector(selector);
const charts = new Charts(find("#charts"));
const drawn = new Map(); // what each part was last drawn from
const rows = new Map(); // by unit; they are kept, so that a click never meets a vanished button
let token = sessionStorage.getItem("token"), pulse = null, figures = null;
let answered = Date.now(), behindSince = null;
let hostOffset = Date.now() - performance.now(); // from `performance.now` to the daemon's clock, in ms

class Refusal extends Error {}

async function ask(path, method = "GET", body = undefined, patience = 30000, cancel = undefined) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const stop = new AbortController(), timeout = AbortSignal.timeout(patience), { signal } = stop;
  for (const cause of [timeout, cancel]) cause?.addEventListener("abort", () => stop.abort(cause.reason));
  const response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) });
  const stamp = response.headers.get("x-host-time");
  if (stamp) hostOffset = 1000 * stamp - performance.now();
  if (response.status === 401) askForToken("That token is not the right one.");
  const answer = await response.json();
  if (!response.ok) throw new Refusal(withLocalTimes(String(answer.detail)));
  return answer;
}

function askForToken(problem) {
  token = pulse = behindSince = null;
  sessionStorage.removeItem("token");
  document.body.dataset.locked = "";
  find("#login-problem").textContent = problem;
  [find("#login").hidden, find("main").hidden] = [false, true];
  find("#override").close();
}

const isLockedOut = () => "locked" in document.body.dataset && !token;

function span(seconds) {
  const [size, unit] = seconds >= 172800 ? [86400, "d"] : seconds >= 7200 ? [3600, "h"] : seconds >= 120 ? [60, "min"] : [1, "s"];
  return `${Math.round(seconds / size)}\u00a0${unit}`;
}

const when = (time) => clock(Date.parse(time) / 1000, pulse.timezone, pulse.step % 60 ? "exact" : "whole");

/** The daemon's sentences have their times in UTC, as all its JSON has. */
const withLocalTimes = (text) => text.replace(/\b\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g,
  (stamp) => (pulse && Date.parse(stamp) ? when(stamp) : stamp));

/** Redraws a part only if its content has changed, which keeps selections and scrolling. */
function fill(element, content, build) {
  const key = JSON.stringify(content);
  if (drawn.get(element) !== key) element.replaceChildren(...build(content));
  drawn.set(element, key);
}

function showFreshness() {
  const silence = Date.now() - answered, gone = silence > PATIENCE_MS && !isLockedOut();
  let text = "";
  if (gone) text = `No answer from the daemon for ${span(silence / 1000)}. What you see is out of date.`;
  else if (pulse?.ailment) text = `Not in control: ${pulse.ailment}.`;
  else if (behindSince && Date.now() - behindSince > 3 * PATIENCE_MS) text = "The plan shown is out of date; a newer one has not loaded.";
  find("#banner").hidden = !text;
  fill(find("#banner"), text, () => [text]);
  find("#mode").hidden = !pulse || gone;
  document.body.classList.toggle("stale", Boolean(text));
}

function showAlarms() {
  const rank = (alarm) => SEVERITIES.indexOf(alarm.severity);
  const alarms = pulse.status.alarm_details.toSorted((a, b) => rank(a) - rank(b));
  const worst = alarms[0]?.severity ?? "", troubles = alarms.filter((alarm) => alarm.severity !== "info");
  Object.assign(find("#alarms"), { hidden: !alarms.length, className: `card ${worst}` });
  fill(find("#alarms ul"), alarms, () => alarms.map(({ severity, text, since }) =>
    html("li", { class: severity }, html("b", {}, severity), " ", withLocalTimes(text), " ", html("span", { class: "note" }, `since ${when(since)}`))));
  const count = (severity) => troubles.filter((alarm) => alarm.severity === severity).length;
  const counts = [count("critical") && `${count("critical")} critical`, count("warning") && `${count("warning")} warning${count("warning") > 1 ? "s" : ""}`];
  Object.assign(find("#trouble"), { hidden: !troubles.length, className: worst, textContent: counts.filter(Boolean).join(", ") });
  // Green would say that all is well.
  find("#mode").className = deliveryTrouble() ? "unsent" : worst === "critical" ? "" : pulse.status.mode;
}

/** In words, if setpoints are meant to go out and do not. */
function deliveryTrouble() {
  const { status, commanding: { needs_broker: needsBroker, unconfirmed } } = pulse;
  if (!["optimising", "fallback", "waiting"].includes(status.mode)) return null;
  const isLost = status.alarm_details.some((alarm) => alarm.code === "broker_lost");
  if (isLost && needsBroker) return "No broker: nothing is sent";
  if (unconfirmed.length && unconfirmed.length === figures?.units.length) return "No setpoint is confirmed";
  if (isLost) return "No broker: only devices get setpoints";
  return unconfirmed.length ? "Not all setpoints are confirmed" : null;
}

function showCorrections() {
  const power = (value) => `${figure(value)} ${figures.power_unit}`;
  find("#corrections").hidden = !pulse.corrections.length;
  fill(find("#corrections ul"), pulse.corrections, (moves) => moves.map(({ time, name, planned, given }) =>
    html("li", {}, html("span", { class: "note" }, clock(time, pulse.timezone, "exact")), " ", html("b", {}, name),
      ` ${power(given)} in place of the planned ${power(planned)}`)));
}

function standbyTile() {
  const { commander, standbys, is_elected: isElected } = pulse.commanding;
  if (pulse.status.mode === "standby") return ["In command", commander ? "another daemon" : "none is known", commander ?? ""];
  if (standbys.length) return ["Standby", `${standbys.length} ready`, standbys.join(", ")];
  return isElected && ["Standby", "none is heard", "no daemon is known to take over", "bad"];
}

function showPulse() {
  const { status, name, step } = pulse;
  document.title = `${name} · hubdispatch`;
  fill(find("#name"), name, () => [name]);
  find("#mode").textContent = deliveryTrouble() ?? MODES[status.mode];
  find("#time").textContent = `${clock(Date.parse(status.time) / 1000, pulse.timezone, "exact")} (${pulse.timezone})`;
  showAlarms();
  find("#learnt").hidden = !pulse.learnt.length;
  fill(find("#learnt ul"), pulse.learnt, (learnt) => learnt.map(([unit, text]) => html("li", {}, html("b", {}, unit), " ", text)));
  const ages = Object.entries(status.ages).sort((a, b) => b[1] - a[1])
    .map(([input, age]) => [input, span(age), input.startsWith("telemetry/") && age > 2 * step]);
  find("#ages h2").textContent = ages.length > 8 ? `Age of ${ages.length} inputs, oldest first` : "Age of inputs";
  fill(find("#ages ul"), ages, () => ages.length
    ? ages.map(([input, age, old]) => html("li", { class: old && "old" }, input, html("span", { class: "number" }, age)))
    : [html("li", { class: "note" }, "Nothing has arrived yet.")]);
  if (figures) { showTiles(); showUnits(); showCorrections(); }
}

function yearlyRule({ rule, year, figure: reached, unit, bound, limit }) {
  const words = (value) => (value == null ? "–" : unit ? `${figure(value)} ${unit}` : percent(value));
  return [`${rule}, ${year} so far`, words(reached), `${bound.replace("_", " ")} ${words(limit)} by its end`];
}

function showTiles() {
  const cycle = pulse.status.cycle;
  const tiles = [
    ...savingTiles(),
    cycle && ["Last cycle", `${figure(1000 * cycle.seconds)} ms`, pulse.status_words],
    standbyTile(),
    ...pulse.status.annual.map(yearlyRule),
  ];
  fill(find("#tiles"), tiles, () => tiles.filter(Boolean).map((content) => tile(...content)));
}

function unitRow(name) {
  const button = (text, click) => html("button", { "aria-label": `${text} ${name}`, click }, text);
  const row = {
    power: html("span", { class: "number" }),
    why: html("span", { class: "note why" }),
    release: button("Release", () => release(name)),
  };
  row.item = html("li", {}, html("b", {}, name), row.power, row.why,
    html("span", { class: "actions" }, button("Override", () => edit(name)), row.release));
  rows.set(name, row);
  return row;
}

function showUnits() {
  showBookings();
  const holds = new Map(pulse.overrides.map((hold) => [hold.name, hold]));
  const sought = find("#filter").value.toLowerCase(), unit = figures.power_unit;
  const order = ["machine", "store", "supply", "load", "grid", "network"];
  const rank = (one) => (holds.has(one.name) && figures.units.length > 12 ? -1 : order.indexOf(one.role));
  const units = figures.units.toSorted((a, b) => rank(a) - rank(b));
  const unconfirmed = new Set(pulse.commanding.unconfirmed), trouble = deliveryTrouble();
  const corrected = new Map(figures.version === pulse.version ? Object.entries(pulse.corrected) : []);
  for (const { name, reason, ...decided } of units) {
    const { power, running, mode } = corrected.get(name) ?? decided;
    const row = rows.get(name) ?? unitRow(name), hold = holds.get(name);
    const setpoint = power == null ? "–" : running === false ? "off" : `${figure(power)} ${unit}`;
    const why = hold ? describeOverride(hold) : reason?.text ?? "";
    const isUnsent = Boolean(trouble) && unconfirmed.has(name);
    const remarks = [mode !== "normal" && mode, power !== decided.power && "corrected", isUnsent && "not confirmed"];
    fill(row.power, [setpoint, ...remarks].filter(Boolean).join(", "), (text) => [text]);
    fill(row.why, why, () => [withLocalTimes(why)]);
    row.power.classList.toggle("bad", isUnsent);
    row.release.hidden = !hold;
    row.item.classList.toggle("held", Boolean(hold));
    row.item.classList.toggle("departs", Boolean(hold?.reason));
    row.item.hidden = !name.toLowerCase().includes(sought);
  }
  find("#filter").hidden = units.length <= 12 && !sought;
  find("#filter").placeholder = `Find among ${units.length}`;
  find("#units ul").classList.toggle("long", units.length > 24);
  const isSilent = ["shadow", "standby"].includes(pulse.status.mode) || trouble?.endsWith("nothing is sent");
  find("#units h2").textContent = isSilent ? "Setpoints that would be sent" : "Setpoints, and why";
  fill(find("#units ul"), units.map((one) => one.name), (names) => names.map((name) => rows.get(name).item));
}

function showFigures() {
  [find("#flows").hidden, find("#charts").hidden] = [!figures.diagram, !figures.axis];
  find("#flows h2").textContent = `Flows planned for this step, ${figures.power_unit}`;
  if (figures.diagram) drawDiagram(find("#flows div"), figures.diagram);
  if (figures.axis) charts.show(figures.axis, figures.sections);
}

find("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = event.target.elements.token.value.trim();
  sessionStorage.setItem("token", token);
  event.target.reset();
  answered = Date.now();
});
find("#filter").addEventListener("input", () => figures && showUnits());
addEventListener("resize", () => figures?.diagram && drawDiagram(find("#flows div"), figures.diagram));

/** Asks again and again, one request at a time. A failure shows as the age of the last answer. */
async function keepAsking(path, isWanted, take, pause) {
  for (;;) {
    const answer = isWanted() && !isLockedOut() && (await ask(path, "GET", undefined, 15000).catch(() => null));
    if (answer) take(answer);
    await new Promise((resolve) => setTimeout(resolve, answer === false ? 100 : pause));
  }
}

keepAsking("page/pulse", () => true, (answer) => {
  [pulse, answered] = [answer, Date.now()];
  behindSince = figures?.version === pulse.version ? null : behindSince ?? answered;
  [find("#login").hidden, find("main").hidden] = [true, false];
  showPulse();
  showFreshness();
}, PULSE_MS);

keepAsking("page/figures", () => behindSince && !document.hidden, (answer) => {
  if (answer.version === figures?.version) return;
  [figures, behindSince] = [answer, null];
  showPulse();
  showFigures();
}, PULSE_MS / 2);

keepAsking("page/savings", () => pulse != null && !document.hidden, (answer) => {
  savings = answer;
  if (pulse) { showTiles(); showSavings(); }
}, PULSE_MS);

setInterval(showFreshness, PULSE_MS);
if (isLockedOut()) askForToken("");
