"use strict";
// Lays out the report of a study from the data that stands in its file.

const study = JSON.parse(document.getElementById("data").textContent);

const main = document.querySelector("main");
showHeader(study.title, study.subtitle);
for (const { cards, axis, sections } of study.blocks) {
  const block = main.appendChild(cards ? html("div", { class: "pair" }, cards.map(card)) : html("div"));
  if (axis) new Charts(block).show(axis, sections);
}
