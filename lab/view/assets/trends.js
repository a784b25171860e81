// Four figures, each with its course through time. A reading is {time, saved, peak, exposure, lost}.

const PLOT = { width: 200, height: 48 };
const MOST_READINGS = 4000;

function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function spellTime(seconds) {
  const [length, unit] = seconds < 600 ? [1, "s"] : seconds < 36000 ? [60, "min"] : [3600, "h"];
  return `${whole(seconds / length)} ${unit}`;
}

class Trends {
  constructor(parent) {
    this.parent = parent;
  }

  // The simulator has no packets, and counts what it loses in Mbit.
  start(readings, countsPackets) {
    const figures = [
      { key: "saved", title: "Watts saved", spell: (watts) => `${whole(watts)} W` },
      { key: "peak", title: "Peak load", spell: percent },
      { key: "exposure", title: "Exposed links", spell: whole },
      countsPackets
        ? { key: "lost", title: "Packets lost", spell: whole }
        : { key: "lost", title: "Traffic lost", spell: (volume) => `${whole(volume)} Mbit` },
    ];
    this.readings = readings;
    this.parent.replaceChildren();
    this.tiles = figures.map((figure) => this.addTile(figure));
    this.drawCurves();
  }

  addTile(figure) {
    const tile = addElement(this.parent, "div", { className: "tile", id: figure.key });
    addElement(tile, "span", { textContent: figure.title });
    const value = addElement(tile, "b", { textContent: "–" });
    const viewBox = `0 0 ${PLOT.width} ${PLOT.height}`;
    const svg = addShape(tile, "svg", { viewBox, preserveAspectRatio: "none", "aria-hidden": true });
    const [area, curve, cursor] = ["area", "curve", "cursor"].map((name) => addShape(svg, "path", { class: name }));
    const range = addElement(tile, "div", { className: "range" });
    return { ...figure, value, area, curve, cursor, most: addElement(range, "span"), span: addElement(range, "span") };
  }

  add(reading) {
    this.readings.push(reading);
    if (this.readings.length > MOST_READINGS) this.thin();
    this.drawCurves();
    this.showValues(reading);
  }

  // Of the readings in each slice of time, the one with the highest load stays.
  thin() {
    const busiest = new Map();
    for (const reading of this.readings) {
      const slice = Math.floor((this.x(reading.time) / PLOT.width) * (MOST_READINGS / 2));
      if (reading.peak >= (busiest.get(slice)?.peak ?? 0)) busiest.set(slice, reading);
    }
    this.readings = [...busiest.values()];
  }

  pointAt(reading, time) {
    this.showValues(reading);
    for (const { cursor } of this.tiles) cursor.setAttribute("d", `M${this.x(time)} 0V${PLOT.height}`);
  }

  showValues(reading) {
    for (const { key, value, spell } of this.tiles) value.textContent = spell(reading[key]);
  }

  get seconds() {
    return this.readings.at(-1).time - this.readings[0].time;
  }

  x(time) {
    return (PLOT.width * (time - this.readings[0].time)) / (this.seconds || 1);
  }

  drawCurves() {
    if (!this.readings.length) return;
    for (const { key, spell, area, curve, most, span } of this.tiles) {
      const values = this.readings.map((reading) => reading[key]);
      const [low, high] = [values.reduce((a, b) => Math.min(a, b), 0), values.reduce((a, b) => Math.max(a, b), 0)];
      const y = (value) => (PLOT.height * (1 - (value - low) / (high - low || 1))).toFixed(1);
      const steps = this.readings.map(({ time }, index) => `H${this.x(time).toFixed(1)}V${y(values[index])}`).join("");
      curve.setAttribute("d", `M0 ${y(values[0])}${steps}`);
      area.setAttribute("d", `M0 ${y(0)}${steps}V${y(0)}Z`);
      most.textContent = `at most ${spell(high)}`;
      span.textContent = `over ${spellTime(this.seconds)}`;
    }
  }
}
