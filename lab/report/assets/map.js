function drawMap({ routers, links, intervals }) {
  const svg = document.getElementById("map");
  const slider = document.getElementById("time");
  const { width, height } = svg.viewBox.baseVal;
  const dense = routers.length > 40;

  const add = (parent, tag, attributes = {}) => {
    const element = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  // The root spreads out the light loads, at which most links are.
  const heat = (share) => `hsl(${190 * (1 - Math.sqrt(Math.min(share, 1)))} 75% 43%)`;
  const ramp = Array.from({ length: 21 }, (_, step) => heat(step / 20));
  document.querySelector(".ramp").style.background = `linear-gradient(to right, ${ramp})`;

  // Parallel links bow out to alternate sides. Each link is two halves of one curve.
  const drawnBetween = new Map();
  const wires = links.map(([first, second]) => {
    const pair = String([Math.min(first, second), Math.max(first, second)]);
    const rank = drawnBetween.get(pair) ?? 0;
    drawnBetween.set(pair, rank + 1);
    const ends = [routers[first], routers[second]];
    const [[, x1, y1], [, x2, y2]] = ends;
    const side = (rank % 2 ? 1 : -1) * (first < second ? 1 : -1);
    const bow = (side * Math.ceil(rank / 2) * 7) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const [dx, dy] = [(y2 - y1) * bow, (x1 - x2) * bow];
    const [mx, my] = [(x1 + x2) / 2, (y1 + y2) / 2];
    const group = add(svg, "g");
    const curves = ends.map(([, x, y]) => `M${x} ${y}Q${(x + mx) / 2 + dx} ${(y + my) / 2 + dy} ${mx + dx} ${my + dy}`);
    add(group, "path", { d: curves.join(""), class: "halo", "stroke-width": dense ? 8 : 14 });
    const halves = curves.map((d) => add(group, "path", { d }));
    return { group, halves, ends, tip: add(group, "title") };
  });
  const dots = routers.map(([name, cx, cy]) => {
    const dot = add(svg, "circle", { cx, cy });
    add(dot, "title").textContent = name;
    return dot;
  });
  const degree = routers.map(() => 0);
  for (const [first, second] of links) for (const end of [first, second]) degree[end] += 1;
  const labels = routers
    .map(([name, x, y], index) => ({ x, y, degree: degree[index], name: name.length > 22 ? `${name.slice(0, 21)}…` : name }))
    .sort((a, b) => b.degree - a.degree)
    .map((label) => ({ ...label, text: Object.assign(add(svg, "text", { x: label.x }), { textContent: label.name }) }));

  // A label goes above its router or below it, or waits for a closer zoom. The best connected choose first.
  function scaleMarks() {
    const unit = svg.viewBox.baseVal.width / width;
    const [radius, size] = dense ? [3.5 * unit, 9.5 * unit] : [6 * unit, 12 * unit];
    for (const dot of dots) dot.setAttribute("r", radius);
    const taken = routers.map(([, x, y]) => ({ x, y: y + size / 3, half: 0 }));
    for (const { x, y, name, text } of labels) {
      const half = name.length * size * 0.3;
      const free = (at) => taken.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - at) > size * 0.95);
      const at = [y - radius - size * 0.4, y + radius + size * 1.05].find(free);
      text.style.display = at === undefined ? "none" : "";
      text.style.fontSize = `${size}px`;
      if (at === undefined) continue;
      text.setAttribute("y", at);
      taken.push({ x, y: at, half });
    }
  }

  function show() {
    const interval = intervals[slider.value];
    if (!interval) return;
    const [asleep, failed, exposed] = [interval.asleep, interval.failed, interval.exposed].map((links) => new Set(links));
    wires.forEach(({ group, halves, ends, tip }, link) => {
      const state = failed.has(link) ? "failed" : asleep.has(link) ? "asleep" : "awake";
      const capacity = links[link][2];
      group.setAttribute("class", exposed.has(link) ? `${state} exposed` : state);
      const lines = halves.map((half, end) => {
        const share = interval.load[link][end] / capacity;
        half.setAttribute("stroke", heat(share));
        half.setAttribute("stroke-width", (dense ? 1.4 : 2.5) * (1 + 2 * Math.min(share, 1)));
        return `${ends[end][0]} → ${ends[1 - end][0]}: ${interval.load[link][end]} Mbit/s, ${percent(share)}`;
      });
      if (exposed.has(link)) lines.push("If it is cut, some routers are out of reach until another link wakes.");
      tip.textContent = [`${state}, ${capacity} Mbit/s`, ...lines].join("\n");
    });
    dots.forEach((dot, router) => dot.classList.toggle("stopped", interval.stopped.includes(router)));
    const facts = [interval.caption ?? `${interval.start.toFixed(1)}–${interval.end.toFixed(1)} s`, interval.label, `${asleep.size} asleep`];
    if (exposed.size) facts.push(`${exposed.size} exposed`);
    facts.push(`${Math.round(interval.watts).toLocaleString("en")} W`, `peak ${percent(interval.peak)}`);
    document.getElementById("moment").textContent = facts.filter(Boolean).join(" · ");
    if (intervals.length > 1) markInterval(interval.start, interval.end);
  }

  const view = (x, y, w, h) => {
    svg.setAttribute("viewBox", [x, y, w, h].join(" "));
    scaleMarks();
  };
  svg.addEventListener("dblclick", () => view(0, 0, width, height));
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = svg.viewBox.baseVal;
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const factor = Math.min(Math.exp(event.deltaY / 300), width / box.width);
    view(at.x - (at.x - box.x) * factor, at.y - (at.y - box.y) * factor, box.width * factor, box.height * factor);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    const box = svg.viewBox.baseVal;
    box.x -= (event.movementX * box.width) / svg.clientWidth;
    box.y -= (event.movementY * box.width) / svg.clientWidth;
  });

  let player;
  document.getElementById("play").addEventListener("click", ({ target }) => {
    const step = () => {
      slider.value = (Number(slider.value) + 1) % intervals.length;
      show();
    };
    player = player ? clearInterval(player) : setInterval(step, Math.max(100, Math.min(600, 20000 / intervals.length)));
    target.textContent = player ? "Pause" : "Play";
  });

  slider.addEventListener("input", show);
  slider.value = slider.max;
  scaleMarks();
  show();
}

drawMap(data.map);
