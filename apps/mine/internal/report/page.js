// @ts-check
"use strict";

/** @typedef {{items: string[], consequent?: string[], count: number, measures: (number|null)[]}} Row */
/** @typedef {{kind: string, baskets: number, minCount: number, items: Row[], allItems: number,
 *             measures: string[], rankBy: number, rows: Row[], results: number}} Page */
/** @typedef {{title: string, names?: (row: Row) => string[], value?: (row: Row) => number}} Column */

const ROWS_A_STEP = 100;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Page} */
const page = JSON.parse(byId("data").textContent ?? "");
const hasRules = page.measures.includes("confidence");

/** @param {Element} parent @param {string} tag @param {Record<string, string|number>} attributes @param {string} text */
function add(parent, tag, attributes = {}, text = "") {
  const namespace = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const child = parent.appendChild(document.createElementNS(namespace, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, String(value));
  child.textContent = text;
  return child;
}

/** @param {number} value */
function format(value) {
  if (value === Infinity) return "∞";
  if (Number.isInteger(value) || Math.abs(value) >= 1000) return Math.round(value).toLocaleString("en");
  return Math.abs(value) < 1e-4 ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

/** @param {string} name @returns {(row: Row) => number} */
function measure(name) {
  const index = page.measures.indexOf(name);
  return (row) => row.measures[index] ?? Infinity;
}

function drawItems() {
  for (const item of page.items) {
    add(byId("items"), "div", { class: "name", title: item.items[0] }, item.items[0]);
    add(byId("items"), "div", { class: "bar", style: `width: ${(100 * item.count) / page.items[0].count}%` });
    add(byId("items"), "div", {}, `${format(item.count)} (${format((100 * item.count) / page.baskets)}%)`);
  }
}

/**
 * Returns round values that cover the given ones, and their places from 0 to 1.
 * The scale is logarithmic where the values span more than a factor of 20.
 * @param {number[]} values @param {number} leastStep
 */
function scale(values, leastStep = 0) {
  const low = Math.min(...values), high = Math.max(...values);
  const logarithmic = low > 0 && high > 20 * low && leastStep === 0;
  const warp = logarithmic ? Math.log10 : (/** @type {number} */ value) => value;
  const rough = (warp(high) - warp(low) || high || 1) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = logarithmic ? 1 : Math.max(leastStep, power * ([1, 2, 5].find((n) => n * power >= rough) ?? 10));
  const first = Math.floor(warp(low) / step + 1e-9), last = Math.max(Math.ceil(warp(high) / step - 1e-9), first + 1);
  const ticks = Array.from({ length: last - first + 1 }, (_, i) => (logarithmic ? 10 ** (first + i) : (first + i) * step));
  return { ticks, place: (/** @type {number} */ value) => (warp(value) / step - first) / (last - first) };
}

/** @param {number} share from 0 to 1 */
const color = (share) => `hsl(${215 - 205 * share} 75% ${55 - 8 * share}%)`;

/** @param {Row} row */
const describe = (row) => row.items.join(", ") + (row.consequent ? " ⇒ " + row.consequent.join(", ") : "");

/** @param {Row[]} rows */
function drawPlot(rows) {
  byId("plot").replaceChildren();
  if (rows.length === 0) return;
  const support = measure("support"), lift = measure("lift");
  const height = hasRules ? measure("confidence") : (/** @type {Row} */ row) => row.items.length;
  const across = scale(rows.map(support)), up = scale(rows.map(height), hasRules ? 0.01 : 1);
  const x = (/** @type {number} */ value) => 56 + 420 * across.place(value);
  const y = (/** @type {number} */ value) => 350 - 335 * up.place(value);
  const svg = add(byId("plot"), "svg", { viewBox: "0 0 560 395", role: "img", "aria-labelledby": "plot-title" });
  for (const tick of across.ticks) {
    add(svg, "line", { x1: x(tick), x2: x(tick), y1: 15, y2: 350 });
    add(svg, "text", { x: x(tick), y: 368, "text-anchor": "middle" }, format(tick));
  }
  for (const tick of up.ticks) {
    add(svg, "line", { x1: 56, x2: 476, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: 48, y: y(tick) + 4, "text-anchor": "end" }, format(tick));
  }
  add(svg, "text", { x: 266, y: 390, "text-anchor": "middle" }, "support");
  add(svg, "text", { transform: "translate(12 182) rotate(-90)", "text-anchor": "middle" }, hasRules ? "confidence" : "items in the set");
  const shade = hasRules ? drawLegend(svg, rows.map(lift)) : () => 0;
  for (const row of hasRules ? [...rows].sort((a, b) => lift(a) - lift(b)) : rows) {
    const dot = add(svg, "circle", { cx: x(support(row)), cy: y(height(row)), r: 3.5, fill: color(shade(lift(row))), opacity: 0.7 });
    add(dot, "title", {}, `${describe(row)}\ncount ${row.count}` + (hasRules ? `, lift ${format(lift(row))}` : ""));
  }
}

/**
 * Draws the colors of lift, and returns a lift's share of their range.
 * @param {Element} svg @param {number[]} lifts
 */
function drawLegend(svg, lifts) {
  const low = Math.min(...lifts), ratio = Math.max(...lifts) / low;
  add(svg, "text", { x: 496, y: 24 }, "lift");
  for (let i = 0; i < (ratio > 1 ? 5 : 1); i++) {
    add(svg, "circle", { cx: 501, cy: 124 - 20 * i, r: 5, fill: color(i / 4) });
    add(svg, "text", { x: 512, y: 128 - 20 * i }, format(low * ratio ** (i / 4)));
  }
  return (/** @type {number} */ lift) => (ratio > 1 ? Math.log(lift / low) / Math.log(ratio) : 0);
}

/** @type {Column[]} */
const columns = [
  { title: hasRules ? "if" : "items", names: (row) => row.items },
  hasRules ? { title: "then", names: (row) => row.consequent ?? [] } : { title: "size", value: (row) => row.items.length },
  { title: "count", value: (row) => row.count },
  ...page.measures.map((title) => ({ title, value: measure(title) })),
];

const view = { column: columns[3 + page.rankBy], descending: true, length: ROWS_A_STEP, rows: page.rows };

/** @type {((row: Row) => boolean)[]} */
const filters = [];

function addFilters() {
  for (const { title, names, value } of columns) {
    if (!names && !["size", "support", "confidence", "lift"].includes(title)) continue;
    const label = add(byId("filters"), "label", {}, names ? `“${title}” has` : `${title} ≥`);
    const input = /** @type {HTMLInputElement} */ (add(label, "input", { name: title, type: names ? "search" : "number", step: "any" }));
    filters.push((row) => value
      ? !(value(row) < input.valueAsNumber)
      : !!names?.(row).some((name) => name.toLowerCase().includes(input.value.trim().toLowerCase())));
    input.addEventListener("input", () => {
      view.rows = page.rows.filter((row) => filters.every((passes) => passes(row)));
      drawPlot(view.rows);
      drawTable();
    });
  }
}

function addHead() {
  const line = add(byId("head"), "tr");
  for (const column of columns) {
    const cell = add(line, "th", { class: column.names ? "names" : "", scope: "col" });
    add(cell, "button", { type: "button" }, column.title).addEventListener("click", () => {
      view.descending = view.column === column ? !view.descending : !column.names;
      view.column = column;
      drawTable();
    });
  }
}

function drawTable() {
  const { names, value } = view.column, collator = new Intl.Collator(undefined, { numeric: true });
  /** @type {(a: Row, b: Row) => number} */
  const compare = (a, b) => (value ? value(a) - value(b) || 0 : collator.compare(String(names?.(a)), String(names?.(b))));
  const rows = [...view.rows].sort((a, b) => (view.descending ? compare(b, a) : compare(a, b))).slice(0, view.length);
  byId("head").querySelectorAll("th").forEach((cell, i) =>
    cell.setAttribute("aria-sort", columns[i] !== view.column ? "none" : view.descending ? "descending" : "ascending"));
  byId("rows").replaceChildren();
  for (const row of rows) {
    const line = add(byId("rows"), "tr");
    for (const column of columns) {
      const cell = add(line, "td", { class: column.names ? "names" : "" }, column.value ? format(column.value(row)) : "");
      for (const name of column.names?.(row) ?? []) add(cell, "span", {}, name);
    }
  }
  byId("shown").textContent = `Showing ${format(rows.length)} of the ${format(view.rows.length)} that match.`;
  byId("more").hidden = rows.length === view.rows.length;
}

byId("summary").textContent =
  `${format(page.results)} ${page.kind} with a count of ${format(page.minCount)} or more, in ${format(page.baskets)} baskets ` +
  `with ${format(page.allItems)} frequent items.` +
  (page.results > page.rows.length ? ` This page holds the ${format(page.rows.length)} of highest ${page.measures[page.rankBy]}.` : "");
byId("plot-title").textContent = hasRules ? "Support, confidence and lift" : "Support and size";
byId("table-title").textContent = page.kind[0].toUpperCase() + page.kind.slice(1);
byId("more").addEventListener("click", () => {
  view.length += ROWS_A_STEP;
  drawTable();
});
drawItems();
drawPlot(view.rows);
addFilters();
addHead();
drawTable();
