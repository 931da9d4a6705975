"use strict";
// Lays out a report from the data that stands in its file.

const report = JSON.parse(document.getElementById("data").textContent);
const [ours, rules] = report.runs;

function costRow(cells, sums, style) {
  const figures = rules ? [...sums, sums[1] - sums[0]] : sums;
  return html("tr", { class: style }, html("td", {}, cells),
    figures.map((sum) => html("td", { class: "number" }, money(sum))));
}

const heads = rules ? ["hubdispatch", "rules", "saved"] : ["cost"];
const headRow = () => html("tr", {}, html("th", {}, "item"), heads.map((head) => html("th", { class: "number" }, head)));

function marketCard() {
  const { market, currency, energy_unit: energy } = report;
  return html("section", { class: "card", id: "market" }, html("h2", {}, `Markets, ${currency}`),
    fitting(html("table", {}, headRow(), market.rows.map(([item, sums]) => costRow(item, sums)))),
    market.is_held && html("p", { class: "note" },
      `The plant is ${figure(market.short)} ${energy} short and ${figure(market.long)} ${energy} long. `
      + `Against the day-ahead price, that costs ${money(market.surcharge)} ${currency}.`));
}

function costTable() {
  const saving = report.saving;
  const lastRow = (text, sum, style) => html("tr", { class: style },
    html("td", { colspan: heads.length }, text), html("td", { class: "number" }, money(sum)));
  return html("table", { id: "costs" },
    headRow(),
    report.items.map((row) => costRow([row.label, " ", html("span", { class: "note" }, row.item)], row.sums)),
    costRow("total", report.runs.map((run) => run.cost), "total"),
    saving && [
      report.has_charges && lastRow("saved without demand charges", saving.operating - saving.served_value),
      report.has_charges && lastRow("demand charges saved, for this span's share of their period", saving.period_charges),
      lastRow("worth of the energy left in stores, beyond the rules'", saving.stored_value),
      Math.abs(saving.served_value) >= 0.005 && lastRow("worth of the demand served, beyond the rules'", saving.served_value),
      lastRow("saving", saving.amount, "total"),
    ]);
}

function tiles() {
  const { saving, currency, energy_unit: energy } = report;
  const beside = (text) => (rules ? `${text(rules)} under the rules` : "");
  const physical = (label, key, unit) => report.runs.some((run) => run[key] > 1e-6)
    && tile(label, `${figure(ours[key])} ${unit}`, beside((run) => figure(run[key])));
  return html("div", { class: "tiles" },
    tile("Cost", `${money(ours.cost)} ${currency}`, beside((run) => money(run.cost))),
    saving && tile("Saving over rules", `${money(saving.amount)} ${currency}`, percent(saving.share),
      saving.amount > 0 && "good"),
    saving && report.has_charges
      && tile("Of that, in demand charges", `${money(saving.period_charges)} ${currency}`, "shared out by time"),
    physical("CO₂", "co2", "kg"),
    physical("Unserved, not in the cost", "unserved", energy));
}

const diagram = html("div"), charts = html("div");
showHeader(report.name, report.subtitle);
furnish(document.querySelector("main"), {}, [
  tiles(),
  report.cards.map(card),
  html("div", { class: "pair" },
    html("section", { class: "card" }, html("h2", {}, `Mean flows, ${report.diagram.unit}`), diagram),
    html("section", { class: "card" }, html("h2", {}, `Costs by item, ${report.currency}`), fitting(costTable()))),
  report.market && marketCard(),
  charts,
  card(report.units),
]);
drawDiagram(diagram, report.diagram);
addEventListener("resize", () => drawDiagram(diagram, report.diagram));
new Charts(charts).show(report.axis, report.sections);
