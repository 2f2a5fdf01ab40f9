"use strict";
// The table of evaluations, to sort and filter. Every cell is set as text, never as markup.

const ROWS_ON_A_PAGE = 25;
const COMPARISONS = {
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "=": (a, b) => a === b,
};

function cellOf(column, row) {
  const value = column.values[row];
  return value === null ? "" : column.labels ? column.labels[value] : value;
}

function numberIn(cell) {
  return typeof cell === "number" ? cell : String(cell).trim() === "" ? NaN : Number(cell);
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A term is a comparison such as "cost < 5", or else text that some cell must hold.
function testFor(term, columns) {
  const comparisons = columns.flatMap((column) => {
    const hasItsName = term.toLowerCase().startsWith(column.name.toLowerCase());
    const rest = hasItsName && term.slice(column.name.length).match(/^\s*(<=|>=|!=|<|>|==?)\s*(.+)$/);
    return rest ? [[column, rest[1], rest[2]]] : [];
  });
  if (comparisons.length) {
    // Two names may differ only in their letter case.
    const exact = comparisons.find(([column]) => term.startsWith(column.name));
    const [named, sign, wanted] = exact ?? comparisons[0];
    const holds = COMPARISONS[sign === "==" ? "=" : sign];
    const read = Number.isNaN(numberIn(wanted)) ? (cell) => String(cell).toLowerCase() : numberIn;
    const bound = read(wanted);
    return (row) => named.values[row] !== null && holds(read(cellOf(named, row)), bound);
  }
  const text = term.toLowerCase();
  return (row) => columns.some((each) => String(cellOf(each, row)).toLowerCase().includes(text));
}

// Numbers come first, then text, and empty cells last in either direction.
function sortedBy(rows, column, direction, isBest) {
  const keys = column.values.map((value, row) => {
    const cell = cellOf(column, row);
    return value === null ? null : Number.isNaN(numberIn(cell)) ? String(cell) : numberIn(cell);
  });
  const kindOf = (key) => (key === null ? 2 : typeof key === "string" ? 1 : 0);
  return rows.sort((one, other) => {
    const [a, b] = [keys[one], keys[other]];
    const order = kindOf(a) - kindOf(b) || direction * (a < b ? -1 : a > b ? 1 : 0);
    // Values are rounded, so the best row may seem to tie with others.
    return order || isBest(other) - isBest(one);
  });
}

class EvaluationTable {
  constructor(home) {
    this.home = home;
    this.first = 0;
    this.sorting = { name: null, direction: 1 };
    this.filter = element("input", { type: "search", ariaLabel: "Filter" });
    this.filter.addEventListener("input", () => this.select(0));
    this.count = element("span", { className: "note" });
    this.back = element("button", { onclick: () => this.turn(-1) }, "Previous");
    this.on = element("button", { onclick: () => this.turn(1) }, "Next");
    this.table = element("table");
    home.append(
      element("div", { className: "tools" }, this.filter, this.back, this.on, this.count),
      element("div", { className: "wide" }, this.table),
    );
  }

  // The filter, the order and the page stay as the reader has set them.
  show(columns) {
    this.columns = columns;
    const objective = columns.slice(2).find((column) => !column.isAName);
    this.filter.placeholder = `Filter, as in: failed   or   ${columns[0].name} > 10, ${objective.name} < 5`;
    this.select(this.first);
  }

  select(first) {
    const terms = this.filter.value.split(",").map((term) => term.trim()).filter(Boolean);
    const tests = terms.map((term) => testFor(term, this.columns));
    this.rows = [...this.columns[0].values.keys()].filter((row) => tests.every((test) => test(row)));
    const sorted = this.columns.find((column) => column.name === this.sorting.name);
    // A sheet's incomplete rows come last in the data, so even the first order needs sorting.
    sortedBy(this.rows, sorted ?? this.columns[0], this.sorting.direction, (row) => this.isBest(row));
    this.first = first < this.rows.length ? first : 0;
    this.draw();
  }

  sortBy(name) {
    const direction = this.sorting.name === name ? -this.sorting.direction : 1;
    this.sorting = { name, direction };
    this.select(0);
  }

  turn(pages) {
    this.first += pages * ROWS_ON_A_PAGE;
    this.draw();
  }

  heading(column) {
    const title = column.unit ? `${column.name} (${column.unit})` : column.name;
    const cell = element("th", { onclick: () => this.sortBy(column.name) }, element("button", {}, title));
    if (column.name === this.sorting.name) {
      cell.setAttribute("aria-sort", this.sorting.direction > 0 ? "ascending" : "descending");
    }
    return cell;
  }

  isBest(row) {
    return cellOf(this.columns[1], row) === "best";
  }

  line(row) {
    const texts = this.columns.map((column) => String(cellOf(column, row)));
    const cells = texts.map((text) => element("td", text.length > 40 ? { title: text } : {}, text));
    return element("tr", { className: this.isBest(row) ? "best" : "" }, ...cells);
  }

  draw() {
    const shown = this.rows.slice(this.first, this.first + ROWS_ON_A_PAGE);
    this.table.replaceChildren(
      element("thead", {}, element("tr", {}, ...this.columns.map((column) => this.heading(column)))),
      element("tbody", {}, ...shown.map((row) => this.line(row))),
    );
    const [from, to, all] = [this.first + 1, this.first + shown.length, this.rows.length];
    const written = (number) => number.toLocaleString("en");
    this.count.textContent = all ? `${written(from)} to ${written(to)} of ${written(all)}` : "None match.";
    this.back.disabled = this.first === 0;
    this.on.disabled = to >= all;
  }
}
