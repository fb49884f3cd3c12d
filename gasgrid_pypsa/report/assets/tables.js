"use strict";
// The tables, as report/tables.py packs them. Users' text only ever reaches the page as text nodes.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const FORMATS = [4, 6].map((digits) => new Intl.NumberFormat("en", { maximumSignificantDigits: digits }));

function number(value, fine) {
  if (Math.abs(value) < 1e-6) return "0";
  return Math.abs(value) >= 1000 ? Math.round(value).toLocaleString("en") : FORMATS[fine ? 1 : 0].format(value);
}

// A value that the column's decimals would turn into 0 gets digits of its own, unless it is a solver's noise.
function figure(value, decimals) {
  if (decimals >= 0 && Math.abs(value) < 1e-3 * 10 ** -decimals) value = 0;
  if (value && Math.abs(value) < (decimals < 0 ? 1e-4 : 0.5 * 10 ** -decimals)) return String(Number(value.toPrecision(2)));
  if (decimals < 0) return number(value);
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

const FIRST_ROWS = 15, MOST_ROWS = 50, MOST_PRINTED = 200, ALPHABET = new Intl.Collator("en", { numeric: true });
const PAPER_WIDTH = 680, PRINTED_SHARE = 0.68; // pixels, and the printed font's size over the screen's
const valueOf = (cell) => (cell?.text === undefined ? cell : (cell.value ?? cell.text));

function csvOf({ heads, rows }) {
  const field = (value) => {
    if (typeof value !== "string") return value ?? "";
    const inert = /^[\s\x1c-\x1f\x85]*[=+\-@]/.test(value) ? `'${value}` : value; // or a spreadsheet would run it
    return `"${inert.replaceAll('"', '""')}"`;
  };
  return `\ufeff${[heads, ...rows].map((row) => `${row.map(valueOf).map(field).join(",")}\r\n`).join("")}`;
}

class Table {
  constructor(root) {
    Object.assign(this, JSON.parse(root.querySelector("script").textContent), { root, sorted: -1, falling: false });
    this.isWhole = this.rows.length <= (root.matches("details") ? 2 * FIRST_ROWS : MOST_ROWS);
    this.numeric = this.heads.map((_, k) => this.decimals[k] !== null || this.rows.some((row) => row[k]?.value !== undefined));
    this.cells = this.heads.map((head, k) =>
      element("th", { scope: "col", abbr: head, className: this.numeric[k] ? "number" : "" }, element("button", { onclick: () => this.sort(k) }, head)));
    [this.body, this.count] = [element("tbody"), element("span")];
    this.more = element("button", { hidden: this.isWhole, onclick: () => Object.assign(this, { isWhole: !this.isWhole }).draw() });
    const table = element("table", {}, element("thead", {}, element("tr", {}, ...this.cells)), this.body);
    const frame = element("div", { className: "wide", tabIndex: 0, role: "region", ariaLabel: this.title }, table);
    const hint = element("p", { className: "aside hint", hidden: true }, "Scroll sideways for more columns →");
    const save = element("button", { className: "save", onclick: () => this.save() }, "Download CSV");
    root.querySelector("script").after(hint, frame, element("p", { className: "aside tools" }, this.count, this.more, save));
    new ResizeObserver(() => requestAnimationFrame(() => (hint.hidden = frame.scrollWidth <= frame.clientWidth + 1))).observe(frame);
    this.draw();
  }

  // Empty cells come last in either direction, and text after numbers.
  sort(k) {
    [this.falling, this.sorted] = [this.sorted === k && !this.falling, k];
    const key = (row) => row[k]?.order ?? valueOf(row[k]) ?? "";
    const rank = (x) => (x === "" ? 2 : typeof x === "string" ? 1 : 0);
    this.rows.sort((one, other) => {
      const [a, b] = [key(one), key(other)];
      return rank(a) - rank(b) || (this.falling ? -1 : 1) * (rank(a) ? ALPHABET.compare(a, b) : a - b);
    });
    this.cells.forEach((cell, place) => (cell.ariaSort = place !== k ? null : this.falling ? "descending" : "ascending"));
    this.draw();
  }

  line(row, className = "") {
    return element("tr", { className }, ...row.map((cell, k) => {
      const text = typeof cell === "number" ? figure(cell, this.decimals[k] ?? -1) : (cell?.text ?? cell ?? "");
      const content = typeof cell?.link === "string" ? element("a", { href: cell.link }, text) : text;
      return element("td", { className: `${this.numeric[k] ? "number" : ""} ${cell?.tone ?? ""}`.trim() }, content);
    }));
  }

  // What is not shown stands in one row, so that the page adds up. The tables that start open print in full.
  draw(isPrinting = false) {
    const { rows, sums, total } = this, shown = this.isWhole ? rows : rows.slice(0, isPrinting && this.is_open ? MOST_PRINTED : FIRST_ROWS);
    const lines = new DocumentFragment();
    for (const row of shown) lines.append(this.line(row));
    if (sums.some((sum) => sum !== null)) {
      const rest = sums.map((sum, k) => (sum === null ? null : shown.reduce((left, row) => left - row[k], sum)));
      const clean = rest.map((x, k) => (x !== null && Math.abs(x) < 1e-9 * Math.abs(sums[k]) ? 0 : x));
      if (shown.length < total) lines.append(this.line([`${number(total - shown.length)} others`, ...clean.slice(1)], "rest"));
      lines.append(this.line(["Total", ...sums.slice(1)], "total"));
    }
    this.body.replaceChildren(lines);
    this.count.textContent = shown.length < total ? `${number(shown.length)} of ${number(total)} rows.` : "";
    this.more.textContent = this.isWhole ? "Show fewer" : "Show all";
  }

  // Paper does not scroll, so a table that cannot wrap into its width is scaled down.
  fitOnPaper() {
    const table = this.body.parentNode;
    table.style.width = "min-content";
    table.style.setProperty("--fit", Math.min(1, PAPER_WIDTH / (PRINTED_SHARE * table.offsetWidth)));
    table.style.width = "";
  }

  save() {
    const owner = this.root.closest("section")?.querySelector("h2").textContent ?? "";
    const name = `${owner} ${this.title}`.replace(/[^\p{L}\p{N}]+/gu, " ").trim().replaceAll(" ", "-").slice(-120);
    const href = URL.createObjectURL(new Blob([csvOf(this)], { type: "text/csv" }));
    element("a", { href, download: `${name.toLowerCase()}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}

{
  const made = new Map(), tables = [...document.querySelectorAll(".table")];
  const show = (root) => root.open === false || made.has(root) || made.set(root, new Table(root));
  for (const root of tables) show(Object.assign(root, { ontoggle: () => show(root) }));

  let closed = [];
  addEventListener("beforeprint", () => {
    closed = [...closed, ...document.querySelectorAll("details:not([open], .licence)")];
    closed.forEach((root) => (root.open = true));
    tables.forEach(show);
    made.forEach((table) => table.draw(true));
    made.forEach((table) => table.fitOnPaper());
  });
  addEventListener("afterprint", () => {
    closed.splice(0).forEach((root) => (root.open = false));
    made.forEach((table) => table.draw());
  });
}
