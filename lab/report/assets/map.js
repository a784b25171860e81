// The map of a network, for the reports and for `routerlab view`. A state shows in a line's shape as well as its color.

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const whole = (number) => Math.round(number).toLocaleString("en");

function addShape(parent, tag, attributes = {}) {
  const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return shape;
}

// The root spreads out the light loads, at which most links are.
const heat = (share) => `hsl(${190 * (1 - Math.sqrt(Math.min(share, 1)))} 75% 43%)`;

const LINK_STATES = ["absent", "failed", "asleep", "draining", "waking"];
const LINK_SIGNS = { failed: "×", draining: "▾", waking: "▴" };
const ROUTER_SIGNS = { stopped: "×", "uplink-down": "/" };
const DENSE = 40; // routers
const LONGEST_LABEL = 22;
const BOW = 7; // between parallel links
const DRAG = 4; // pixels that the pointer may move in a click

class NetworkMap {
  // `onPick` hears of a click, as {link} or {router}, and of whether Shift was down.
  constructor(svg, onPick = () => {}) {
    this.svg = svg;
    this.onPick = onPick;
    ({ width: this.width, height: this.height } = svg.viewBox.baseVal);
    const ramp = Array.from({ length: 21 }, (_, step) => heat(step / 20));
    document.querySelector(".ramp").style.background = `linear-gradient(to right, ${ramp})`;
    this.followPointer();
    this.followKeys();
  }

  draw({ routers, links, exits = [] }) {
    this.svg.replaceChildren();
    this.dense = routers.length > DENSE;
    this.svg.classList.toggle("dense", this.dense);
    const drawnBetween = new Map();
    this.wires = links.map(([first, second, capacity], link) => {
      const pair = String([Math.min(first, second), Math.max(first, second)]);
      const rank = drawnBetween.get(pair) ?? 0;
      drawnBetween.set(pair, rank + 1);
      // Parallel links bow out to alternate sides.
      const side = (rank % 2 ? 1 : -1) * (first < second ? 1 : -1);
      return this.drawLink(link, [routers[first], routers[second]], capacity, side * Math.ceil(rank / 2) * BOW);
    });
    this.nodes = routers.map(([name, x, y], router) => this.drawRouter(router, name, x, y, exits.includes(router)));
    for (const [first, second] of links) for (const end of [first, second]) this.nodes[end].degree += 1;
    for (const node of this.nodes) node.label = addShape(this.svg, "text", { x: node.x });
    this.scaleMarks();
  }

  // A link is two halves of one curve.
  drawLink(link, ends, capacity, bow) {
    const [[, x1, y1], [, x2, y2]] = ends;
    const aside = bow / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const [dx, dy] = [(y2 - y1) * aside, (x1 - x2) * aside];
    const [mx, my] = [(x1 + x2) / 2, (y1 + y2) / 2];
    const curves = ends.map(([, x, y]) => `M${x} ${y}Q${(x + mx) / 2 + dx} ${(y + my) / 2 + dy} ${mx + dx} ${my + dy}`);
    const group = addShape(this.svg, "g", { "data-link": link });
    for (const band of ["halo", "reach"]) addShape(group, "path", { d: curves.join(""), class: band });
    const halves = curves.map((d) => addShape(group, "path", { d, class: "half" }));
    const sign = addShape(group, "text", { x: mx + dx, y: my + dy, class: "sign" });
    return { group, halves, sign, capacity, names: ends.map(([name]) => name), tip: addShape(group, "title") };
  }

  drawRouter(router, name, x, y, isExit) {
    const dot = addShape(this.svg, "circle", { cx: x, cy: y, "data-router": router });
    dot.classList.toggle("exit", isExit);
    addShape(dot, "title").textContent = isExit ? `${name}, an exit` : name;
    const sign = addShape(this.svg, "text", { x, y, class: "sign" });
    const short = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
    return { dot, sign, x, y, caption: isExit ? `${short} ↗` : short, degree: 0 };
  }

  // `moment` lists links by state, and gives `load` by link and direction. Only what has changed is touched.
  show(moment) {
    const states = new Map(LINK_STATES.toReversed().flatMap((state) => (moment[state] ?? []).map((link) => [link, state])));
    const exposed = new Set(moment.exposed);
    this.wires.forEach((wire, link) => {
      const look = { state: states.get(link) ?? "awake", isExposed: exposed.has(link), load: moment.load[link] ?? [0, 0] };
      const spelled = JSON.stringify(look);
      if (spelled !== wire.shown) this.showLink(wire, look);
      wire.shown = spelled;
    });
    const routers = { "uplink-down": moment.exits_down, stopped: moment.stopped, absent: moment.absent_routers };
    const conditions = new Map(Object.entries(routers).flatMap(([state, those]) => (those ?? []).map((at) => [at, state])));
    this.nodes.forEach((node, router) => {
      const state = conditions.get(router) ?? "running";
      if (node.state === state) return;
      node.state = state;
      for (const each of Object.keys(routers)) node.dot.classList.toggle(each, state === each);
      node.label.classList.toggle("absent", state === "absent");
      node.sign.textContent = ROUTER_SIGNS[state] ?? "";
    });
  }

  showLink({ group, halves, sign, tip, capacity, names }, { state, isExposed, load }) {
    for (const each of ["awake", ...LINK_STATES]) group.classList.toggle(each, state === each);
    group.classList.toggle("exposed", isExposed);
    const lines = halves.map((half, end) => {
      const share = Math.min(load[end] / capacity, 1);
      const width = ((this.dense ? 1.4 : 2.5) * (1 + 2 * share)).toFixed(1);
      if (half.getAttribute("stroke-width") !== width) half.setAttribute("stroke-width", width);
      const color = heat(Math.round(100 * share) / 100);
      if (half.getAttribute("stroke") !== color) half.setAttribute("stroke", color);
      return `${names[end]} → ${names[1 - end]}: ${load[end]} Mbit/s, ${percent(load[end] / capacity)}`;
    });
    if (isExposed) lines.push("If it is cut, some routers are out of reach until another link wakes.");
    tip.textContent = [`${state}, ${capacity} Mbit/s`, ...lines].join("\n");
    const isFull = Math.max(...load) > 0.95 * capacity;
    const symbol = LINK_SIGNS[state] ?? (isFull ? "!" : "");
    if (sign.textContent !== symbol) sign.textContent = symbol;
  }

  // Sets some routers and links apart: those that were picked, a path, and its backup.
  mark({ routers = [], links = [], path = [], backup = [] }) {
    this.svg.classList.toggle("tracing", path.length > 0);
    this.nodes.forEach(({ dot }, router) => dot.classList.toggle("picked", routers.includes(router)));
    this.wires.forEach(({ group }, link) => {
      group.classList.toggle("picked", links.includes(link));
      group.classList.toggle("on-path", path.includes(link));
      group.classList.toggle("on-backup", backup.includes(link) && !path.includes(link));
    });
  }

  // A label goes above its router or below it, or waits for a closer zoom. The best connected choose first.
  scaleMarks() {
    const unit = this.svg.viewBox.baseVal.width / this.width;
    const [radius, size] = this.dense ? [3.5 * unit, 10 * unit] : [6 * unit, 13 * unit];
    this.svg.style.fontSize = `${size}px`;
    const taken = this.nodes.map(({ x, y }) => ({ x, y: y + size / 3, half: 0 }));
    for (const { x, y, dot, caption, label } of this.nodes.toSorted((a, b) => b.degree - a.degree)) {
      dot.setAttribute("r", radius);
      const half = caption.length * size * 0.3;
      const free = (at) => taken.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - at) > size * 0.95);
      const at = [y - radius - size * 0.4, y + radius + size * 1.05].find(free);
      label.textContent = at === undefined ? "" : caption;
      if (at === undefined) continue;
      label.setAttribute("y", at);
      taken.push({ x, y: at, half });
    }
  }

  zoom(factor, around) {
    const box = this.svg.viewBox.baseVal;
    const { x, y } = around ?? { x: box.x + box.width / 2, y: box.y + box.height / 2 };
    const by = Math.min(factor, this.width / box.width);
    this.look(x - (x - box.x) * by, y - (y - box.y) * by, box.width * by, box.height * by);
  }

  look(x = 0, y = 0, width = this.width, height = this.height) {
    this.svg.setAttribute("viewBox", [x, y, width, height].join(" "));
    this.scaleMarks();
  }

  pan(right, down) {
    const box = this.svg.viewBox.baseVal;
    const { a: pixelsPerUnit } = this.svg.getScreenCTM();
    box.x += right / pixelsPerUnit;
    box.y += down / pixelsPerUnit;
  }

  followPointer() {
    const svg = this.svg;
    let dragged = 0;
    svg.addEventListener("dblclick", () => this.look());
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      this.zoom(Math.exp(event.deltaY / 300), pointer);
    });
    svg.addEventListener("pointerdown", () => (dragged = 0));
    svg.addEventListener("pointermove", (event) => {
      if (!event.buttons) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      this.pan(-event.movementX, -event.movementY);
    });
    svg.addEventListener("click", (event) => {
      const { link, router } = event.target.closest("[data-link], [data-router]")?.dataset ?? {};
      if (dragged > DRAG || (link ?? router) === undefined) return;
      this.onPick(link === undefined ? { router: Number(router) } : { link: Number(link) }, event.shiftKey);
    });
  }

  followKeys() {
    const [pixels, closer] = [60, 0.7];
    const moves = {
      ArrowLeft: () => this.pan(-pixels, 0),
      ArrowRight: () => this.pan(pixels, 0),
      ArrowUp: () => this.pan(0, -pixels),
      ArrowDown: () => this.pan(0, pixels),
      "+": () => this.zoom(closer),
      "=": () => this.zoom(closer),
      "-": () => this.zoom(1 / closer),
      0: () => this.look(),
    };
    this.svg.addEventListener("keydown", (event) => {
      if (!(event.key in moves) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      moves[event.key]();
    });
  }
}
