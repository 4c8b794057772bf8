"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
document.documentElement.classList.add("live");

const choice = document.querySelector("#charts select");
const showPanel = () => all(".panel").forEach((panel, at) => (panel.hidden = at !== choice.selectedIndex));
choice?.addEventListener("change", showPanel);
for (const link of all("a[data-panel]")) {
  link.addEventListener("click", () => {
    choice.selectedIndex = Number(link.dataset.panel);
    showPanel();
  });
}

document.querySelector("#causes select")?.addEventListener("change", (event) => {
  all(".waterfall").forEach((waterfall, at) => (waterfall.hidden = at !== event.target.selectedIndex));
});

// A row must hold every word. "check:23" means that check alone, where "23" would match any code.
function search(box) {
  const words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...document.getElementById(box.dataset.table).tBodies[0].rows];
  for (const row of rows) {
    const text = row.textContent.toLowerCase();
    const check = `check:${row.dataset.check}`.toLowerCase();
    row.hidden = !words.every((word) => (word.startsWith("check:") ? word === check : text.includes(word)));
  }
  box.nextElementSibling.value = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
}
for (const box of all("input[type=search]")) box.addEventListener("input", () => search(box));
for (const link of all("a[data-check]")) {
  link.addEventListener("click", () => {
    const box = document.querySelector("#findings input");
    box.value = `check:${link.dataset.check}`;
    search(box);
  });
}

const amount = (text) => (parseFloat(text.replace(/[,▲▼<\s]/g, "")) || 0) * (text.includes("▼") ? -1 : 1);
function sort(heading) {
  const body = heading.closest("table").tBodies[0];
  const numeric = heading.classList.contains("n");
  const down = heading.ariaSort ? heading.ariaSort === "ascending" : numeric;
  const order = numeric ? (a, b) => amount(a) - amount(b) : new Intl.Collator("en", { numeric: true }).compare;
  const rows = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
  rows.sort(([a], [b]) => (down ? order(b, a) : order(a, b)));
  body.append(...rows.map(([, row]) => row));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", down ? "descending" : "ascending");
}
for (const heading of all("th")) {
  const button = document.createElement("button");
  button.title = "Sort";
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sort(heading));
}

addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
