"use strict";
// The tiles of cost and savings, what they compare, and the buttons for a month's account.

let savings = null;
let accountNote = "", accountMonth = null; // of the account that is being made

function savingTile(label, { amount, share }, against) {
  const note = share == null ? against : `${percent(share)} ${against}`;
  return [label, `${money(amount)} ${savings.currency}`, note, amount >= 0.005 && "good"];
}

function savingTiles() {
  if (!savings) return [];
  const { plan, ahead, live, shadow, currency } = savings, isShadow = pulse.status.mode === "shadow";
  return [
    plan && [`Cost, next ${span(plan.seconds)}`, `${money(plan.cost)} ${currency}`, "as planned"],
    plan && ahead && savingTile(`Planned saving, next ${span(plan.seconds)}`, ahead, "against rules"),
    live && !isShadow && savingTile(`Saved, ${span(live.seconds)} so far`, live, "against rules"),
    shadow && isShadow && savingTile(`Would have saved, ${span(shadow.seconds)} so far`, shadow, "against the plant as it ran"),
  ];
}

function comparedInWords() {
  const isShadow = pulse.status.mode === "shadow", tally = isShadow ? savings.shadow : savings.live;
  if (!tally) return isShadow ? "What the plans would save shows once the meters tell what the plant did in a step." : "";
  const part = (label, amount) => Math.abs(amount) >= 0.005 && `${label} ${money(amount)}`;
  const parts = [part("operation", tally.operating), part("demand charges", tally.period_charges), part("energy in store", tally.stored_value)].filter(Boolean);
  return [
    `Since ${when(tally.since)}, the plant is compared with a simulated twin that serves the same loads`,
    isShadow ? " and follows the plans. " : " under a rule-based operator. ",
    `${Math.round(100 * tally.metered_share)} % of the energy is metered`,
    tally.metered_share < 0.995 ? "; the rest follows from balances, setpoints and forecasts." : ".",
    parts.length > 1 ? ` In ${savings.currency}: ${parts.join(", ")}.` : "",
    savings.months ? "" : " Without --state-dir, a restart begins the count anew.",
  ].join("");
}

const monthName = (month) => new Date(`${month}-15T12:00Z`).toLocaleDateString("en-GB", { month: "long", year: "numeric", timeZone: "UTC" });

async function downloadAccount(month) {
  const tell = (note, busyWith = null) => { [accountNote, accountMonth] = [note, busyWith]; showSavings(); };
  try {
    for (;;) {
      const answer = await ask(`page/account/${month}`, "POST");
      if (answer.problem) throw new Refusal(answer.problem);
      if (answer.report) {
        const href = URL.createObjectURL(new Blob([answer.report], { type: "text/html" }));
        html("a", { href, download: `account-${month}.html` }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60000);
        return tell("");
      }
      tell(`The account of ${monthName(answer.month)} is being made. That may take some minutes.`, month);
      await new Promise((resolve) => setTimeout(resolve, PULSE_MS));
    }
  } catch (error) {
    tell(`There is no account of ${monthName(month)}: ${error.message}`);
  }
}

function showSavings() {
  if (!savings || !pulse) return;
  find("#compared").textContent = comparedInWords();
  find("#account-note").textContent = accountNote;
  fill(find("#accounts"), [savings.months ?? [], accountMonth], ([months]) => months.map((month) =>
    html("button", { disabled: accountMonth != null, click: () => downloadAccount(month) }, `Account of ${monthName(month)}`)));
}
