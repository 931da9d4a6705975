"use strict";
// The operator's orders on the live page: their form, their previews, and those booked for later.

const ORDER_MS = 25000, PREVIEW_MS = 60000;

const form = document.querySelector("#override form");
let edited = null, sending = null, previewing = null;

function describeOverride({ asked, given, reason, reason_until: reasonUntil, start, until, outage }) {
  if (outage) return `Taken out of service until ${when(until)}.`;
  const power = (value) => `${figure(value)} ${figures.power_unit}`;
  const period = `${start ? `from ${when(start)} ` : ""}until ${when(until)}`;
  if (!reason) return `Overridden: held at ${power(asked)} ${period}.`;
  const gives = given == null ? "" : `Given ${power(given)}${reasonUntil ? ` now, and not as asked before ${when(reasonUntil)}` : ""}. `;
  return `Overridden: asked for ${power(asked)} ${period}. ${gives}${reason}`;
}

function showBookings() {
  const bookings = pulse.status.bookings ?? [];
  find("#bookings").hidden = !bookings.length;
  fill(find("#bookings ul"), bookings, () => bookings.map(({ component, available, power, mode, start, until }) => {
    const what = available ? `is held at ${figure(power)} ${figures.power_unit}${mode ? `, ${mode},` : ""}` : "is out of service";
    const label = `Cancel the booking of ${component} from ${when(start)}`;
    return html("li", {}, html("span", {}, html("b", {}, component), ` ${what} from ${when(start)} until ${when(until)}.`),
      html("button", { "aria-label": label, click: () => release(component, start) }, "Cancel"));
  }));
}

/** Fits the form to what is entered. A preview of anything else would mislead, so it goes. */
function showForm() {
  const { outage, start, power } = form.elements;
  find("#command").hidden = power.disabled = outage.checked;
  const [now, later] = outage.checked ? ["Take out of service", "Book outage"] : ["Set override", "Book override"];
  form.querySelector(".primary").textContent = start.value ? later : now;
  const rules = outage.checked ? "An outage ends even a minimum run." : "Minimum times, ramps and a store's limits still apply.";
  find("#duration-hint").textContent = `Like 15min, 2h or 1d. ${rules}`;
  previewing = null;
  find("#preview").replaceChildren();
  find("#override-problem").textContent = "";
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
  [form.elements.outage.checked, form.elements.start.value] = [false, ""];
  find("#start-label").textContent = `From (${pulse.timezone}); leave it empty for now`;
  showForm();
  find("#override").showModal();
}

/** Never later than the daemon's own clock, so an order lapses before the page gives up on it. */
const hostTime = () => hostOffset + performance.now();

/** Sends an order, and gives what the operator has to know of it: nothing, if it was taken. */
async function order(name, body, signal = undefined) {
  const expires = new Date(hostTime() + ORDER_MS).toISOString();
  const path = `api/overrides/${encodeURIComponent(name)}`;
  const query = `expires=${expires}${body.start ? `&start=${body.start}` : ""}`;
  const request = body.clear ? [`${path}?${query}`, "DELETE", undefined] : [path, "PUT", { ...body, expires }];
  try {
    return (await ask(...request, ORDER_MS + 5000, signal)).warnings.map(withLocalTimes).join("; ");
  } catch (error) {
    if (error instanceof Refusal) return `Refused: ${error.message}`;
    const lapses = error.name === "TimeoutError" ? "has lapsed" : `lapses within ${span(ORDER_MS / 1000)}`;
    return `No answer from the daemon. Unless it had taken the order already, the order ${lapses}.`;
  }
}

/** What is in force or, with `start`, what is booked for then. */
async function release(name, start = undefined) {
  const problem = await order(name, { clear: true, start });
  if (problem) alert(problem);
}

/** The order in the form. If that is mistyped, it says so and gives null. */
function typedOrder() {
  const { power, duration, mode, outage, start } = form.elements;
  try {
    const command = outage.checked ? { available: false } : { power: readPower(power.value, edited.range) };
    if (mode.value && command.power) command.mode = mode.value;
    // Without an offset, the daemon reads the start on the plant's clock, whatever the browser's is.
    return { ...command, start: start.value || undefined, duration: readDuration(duration.value) };
  } catch (error) {
    if (!(error instanceof Mistyped)) throw error;
    find("#override-problem").textContent = error.message;
    return null;
  }
}

function previewLines({ summary: [first, ...rest], warnings, start, until }) {
  return [
    html("p", {}, html("b", {}, first)),
    ...rest.map((text) => html("p", {}, text)),
    ...warnings.map((text) => html("p", { class: "caution" }, `Warning: ${withLocalTimes(text)}.`)),
    html("p", { class: "note" }, `Priced from ${when(start)} until ${when(until)}, on the present forecasts. Nothing has been ordered yet.`),
  ];
}

form.querySelector("#ask-cost").addEventListener("click", async () => {
  const body = !previewing && form.reportValidity() && typedOrder();
  if (!body) return;
  showForm();
  previewing = body;
  find("#preview").textContent = "Planning with it, and without it…";
  let lines = [], problem = "";
  try {
    lines = previewLines(await ask(`api/previews/${encodeURIComponent(edited.name)}`, "POST", body, PREVIEW_MS));
  } catch (error) {
    problem = `No preview: ${error instanceof Refusal ? error.message : "the daemon did not answer"}.`;
  }
  if (previewing !== body) return; // the form has changed meanwhile
  previewing = null;
  find("#preview").replaceChildren(...lines);
  find("#override-problem").textContent = problem;
});

form.addEventListener("input", showForm);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector(".primary"), said = find("#override-problem"), body = typedOrder();
  if (!body) return;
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
