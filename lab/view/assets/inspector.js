// What has been picked: a link, a router, or the path between two routers. The server words it, and this sets text.

const byId = (id) => document.getElementById(id);

class Inspector {
  // `ask(path, query)` gets details from the server, and `act(order)` has it do something.
  constructor(map, ask, act) {
    Object.assign(this, { map, ask, act, picked: {}, drawn: new WeakMap(), time: undefined, isAsking: false, isStale: false });
    this.pickers = { link: byId("pick-link"), router: byId("pick-router"), target: byId("pick-target") };
    const chosen = (key) => (this.pickers[key].value === "" ? undefined : Number(this.pickers[key].value));
    this.pickers.link.addEventListener("change", () => this.pick({ link: chosen("link") }));
    for (const key of ["router", "target"]) {
      this.pickers[key].addEventListener("change", () => this.pick({ router: chosen("router"), target: chosen("target") }));
    }
    document.addEventListener("keydown", (event) => event.key === "Escape" && this.pick({}));
  }

  // Each of these is [number, name].
  offer({ routers, targets, links }) {
    for (const [key, choices] of Object.entries({ link: links, router: routers, target: targets })) {
      const sorted = choices.toSorted(([, a], [, b]) => a.localeCompare(b, "en", { numeric: true }));
      this.pickers[key].replaceChildren(new Option("–", ""), ...sorted.map(([number, name]) => new Option(name, number)));
      if (!choices.some(([number]) => number === this.picked[key])) delete this.picked[key];
    }
    this.pick(this.picked);
  }

  clicked(thing, withShift) {
    const endsPath = withShift && thing.router !== undefined && this.picked.router !== undefined;
    this.pick(endsPath ? { router: this.picked.router, target: thing.router } : thing);
  }

  pick(picked) {
    this.picked = picked;
    for (const [key, picker] of Object.entries(this.pickers)) picker.value = picked[key] ?? "";
    this.pickers.target.disabled = picked.router === undefined;
    byId("outcome").textContent = "";
    if (this.question) this.show({ title: "…", facts: [] });
    this.mark({});
    this.refresh();
  }

  mark({ path, backup }) {
    const { link, router, target } = this.picked;
    this.map.mark({ links: [link], routers: [router, target], path, backup });
  }

  get question() {
    const { link, router, target } = this.picked;
    if (link !== undefined) return `link/${link}`;
    if (router === undefined) return undefined;
    return target === undefined ? `router/${router}` : `path/${router}/${target}`;
  }

  // One question is under way at a time, however fast the slider moves.
  async refresh() {
    this.isStale = true;
    if (this.isAsking) return;
    this.isAsking = true;
    while (this.isStale) {
      this.isStale = false;
      const question = this.question;
      const details = question && (await this.ask(question, this.time === undefined ? {} : { at: this.time }));
      if (question === this.question) this.show(details);
    }
    this.isAsking = false;
  }

  show(details) {
    byId("hint").hidden = Boolean(details);
    byId("details").hidden = !details;
    if (!details) return;
    const { title = "", error, facts = [["No answer", error]], actions = [], tables = [] } = details;
    byId("details").querySelector("h2").textContent = title;
    this.redraw(byId("details").querySelector("dl"), facts, (list, [term, value]) => {
      addElement(list, "dt", { textContent: term });
      addElement(list, "dd", { textContent: value });
    });
    this.redraw(byId("actions"), actions, (parent, { label, command, order }) => {
      addElement(parent, "button", { type: "button", textContent: label, onclick: () => this.act(order) });
      addElement(parent, "code", { textContent: command });
    });
    this.redraw(byId("tables"), tables.map(({ title, command, head }) => ({ title, command, head })), this.addTable);
    byId("tables").querySelectorAll("tbody").forEach((body, index) => this.redraw(body, tables[index].rows, this.addRow));
    this.mark(details);
  }

  // A part that has not changed keeps its focus and its place.
  redraw(parent, items, add) {
    const spelled = JSON.stringify(items);
    if (this.drawn.get(parent) === spelled) return;
    this.drawn.set(parent, spelled);
    parent.replaceChildren();
    for (const item of items) add(parent, item);
  }

  addTable(parent, { title, command, head }) {
    const section = addElement(parent, "details", { open: true });
    addElement(section, "summary", { textContent: title });
    addElement(section, "code", { textContent: command });
    const table = addElement(addElement(section, "div", { className: "scroll", tabIndex: 0 }), "table");
    const heading = table.createTHead().insertRow();
    for (const textContent of head) addElement(heading, "th", { textContent });
    table.createTBody();
  }

  addRow(body, cells) {
    const row = body.insertRow();
    for (const text of cells) row.insertCell().textContent = text;
  }
}
