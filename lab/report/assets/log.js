// The merged log and its filters. A line is [time, router, level, event, details].

const LOG_PAGE = 200;
const MOST_LINES = 100_000;

class LogTable {
  constructor({ newestFirst = false } = {}) {
    this.newestFirst = newestFirst;
    this.lines = [];
    this.until = Infinity;
    this.shown = LOG_PAGE;
    this.rows = new Map();
    const ids = ["log", "search", "level", "source", "more", "matches"];
    [this.body, this.search, this.level, this.source, this.more, this.count] = ids.map((id) => document.getElementById(id));
    this.levels = Array.from(this.level.options, (option) => option.value);
    for (const control of [this.search, this.level, this.source]) control.addEventListener("input", () => this.turnTo(LOG_PAGE));
    this.more.addEventListener("click", () => this.turnTo(this.shown + LOG_PAGE));
  }

  add(lines) {
    const known = new Set(Array.from(this.source.options).slice(1).map((option) => option.value));
    for (const name of [...new Set(lines.map(([, router]) => router))].sort()) {
      if (!known.has(name)) this.source.add(new Option(name, name));
    }
    for (const line of lines) this.lines.push({ line, text: line.slice(1).join(" ").toLowerCase() });
    this.lines.sort((a, b) => a.line[0] - b.line[0]);
    this.lines.splice(0, this.lines.length - MOST_LINES);
    this.draw();
  }

  clear() {
    this.lines = [];
    this.draw();
  }

  endAt(time) {
    this.until = time;
    this.draw();
  }

  turnTo(rows) {
    this.shown = rows;
    this.draw();
  }

  draw() {
    const words = this.search.value.toLowerCase().split(/\s+/);
    const hidden = this.levels.slice(0, this.level.selectedIndex);
    const source = this.source.selectedIndex > 0 ? this.source.value : null;
    const matches = this.lines.filter(
      ({ line: [time, router, level], text }) =>
        time <= this.until && !hidden.includes(level) && (source ?? router) === router && words.every((word) => text.includes(word)),
    );
    this.count.textContent = `${matches.length} of ${this.lines.length} lines`;
    this.more.hidden = this.shown >= matches.length;
    this.setRows(this.newestFirst ? matches.slice(-this.shown).reverse() : matches.slice(0, this.shown));
  }

  // Rows that stay are left alone, so that text which is selected in one stays selected.
  setRows(entries) {
    const rows = new Map(entries.map((entry) => [entry, this.rows.get(entry) ?? this.makeRow(entry.line)]));
    for (const [entry, row] of this.rows) if (!rows.has(entry)) row.remove();
    let next = this.body.firstChild;
    for (const row of rows.values()) {
      if (row === next) next = row.nextSibling;
      else this.body.insertBefore(row, next);
    }
    this.rows = rows;
  }

  makeRow([time, router, level, event, details]) {
    const row = document.createElement("tr");
    row.className = this.levels.includes(level) ? level : "";
    for (const text of [time.toFixed(3), router, level, event, details]) row.insertCell().textContent = text;
    return row;
  }
}
