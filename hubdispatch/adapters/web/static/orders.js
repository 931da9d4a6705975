"use strict";
// The operator's orders on the live page: their form, and what is said of them.

const ORDER_MS = 25000;

const form = document.querySelector("#override form");
let edited = null, sending = null;

function describeOverride({ asked, given, reason, reason_until: reasonUntil, start, until }) {
  const power = (value) => `${figure(value)} ${figures.power_unit}`;
  const period = `${start ? `from ${when(start)} ` : ""}until ${when(until)}`;
  if (!reason) return `Overridden: held at ${power(asked)} ${period}.`;
  const gives = given == null ? "" : `Given ${power(given)}${reasonUntil ? ` now, and not as asked before ${when(reasonUntil)}` : ""}. `;
  return `Overridden: asked for ${power(asked)} ${period}. ${gives}${reason}`;
}

function edit(name) {
  edited = figures.units.find((one) => one.name === name);
  const { power, range, role, node, modes, mode } = edited, [least, most] = range;
  const hints = { machine: "0 stops it.", store: "Charging is negative.", grid: "Export is negative.", load: "Use is negative." };
  find("#override h2").textContent = `Override ${name}`;
  find("#power-label").textContent = `Power into ${node}, ${figures.power_unit}`;
  find("#power-hint").textContent = `${describeRange(range).replace(/.+/, "It can be $&.")} ${hints[role] ?? ""}`;
  // Rounded, a setpoint at its limit may lie beyond it, and the form would refuse its own value.
  const value = Math.min(Math.max(Number((power ?? 0).toPrecision(4)), least ?? -Infinity), most ?? Infinity);
  // A phone's keypad for decimals has no minus.
  Object.assign(form.elements.power, { value: writeNumber(value), inputMode: least === 0 ? "decimal" : "text" });
  const { duration } = form.elements;
  if (duration.value === duration.defaultValue) duration.value = duration.defaultValue = pulse.override_duration;
  form.elements.mode.replaceChildren(...modes.map((one) => html("option", { selected: one === mode }, one)));
  find("#mode-field").hidden = !modes.length;
  find("#override-problem").textContent = "";
  find("#override").showModal();
}

/** Never later than the daemon's own clock, so an order lapses before the page gives up on it. */
const hostTime = () => hostOffset + performance.now();

/** Sends an order, and gives what the operator has to know of it: nothing, if it was taken. */
async function order(name, body, signal = undefined) {
  const expires = new Date(hostTime() + ORDER_MS).toISOString();
  const path = `api/overrides/${encodeURIComponent(name)}`;
  const request = body ? [path, "PUT", { ...body, expires }] : [`${path}?expires=${expires}`, "DELETE", undefined];
  try {
    return (await ask(...request, ORDER_MS + 5000, signal)).warnings.join("; ");
  } catch (error) {
    if (error instanceof Refusal) return `Refused: ${error.message}`;
    const lapses = error.name === "TimeoutError" ? "has lapsed" : `lapses within ${span(ORDER_MS / 1000)}`;
    return `No answer from the daemon. Unless it had taken the order already, the order ${lapses}.`;
  }
}

async function release(name) {
  const problem = await order(name, null);
  if (problem) alert(problem);
}

function typedOverride() {
  const { power, duration, mode } = form.elements;
  const body = { power: readPower(power.value, edited.range), duration: readDuration(duration.value) };
  return mode.value && body.power ? { ...body, mode: mode.value } : body;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector(".primary"), said = find("#override-problem");
  let body;
  try {
    body = typedOverride();
  } catch (error) {
    if (!(error instanceof Mistyped)) throw error;
    said.textContent = error.message;
    return;
  }
  const { signal } = (sending = new AbortController());
  [button.disabled, said.textContent] = [true, ""];
  const problem = await order(edited.name, body, signal);
  button.disabled = false;
  if (signal.aborted) return;
  said.textContent = problem;
  if (!problem) find("#override").close();
});
// The daemon drops an order whose connection is closed.
form.parentElement.addEventListener("close", () => sending?.abort());
form.querySelector("#cancel").addEventListener("click", () => form.parentElement.close());
