const timePlots = [];

const across = { x0: 0, x1: 1, xref: "paper" };
const upright = { y0: 0, y1: 1, yref: "paper" };

function drawCharts({ charts, faults }) {
  const cards = charts.map((chart) => {
    const card = document.getElementById("charts").appendChild(document.createElement("section"));
    card.appendChild(document.createElement("h2")).textContent = chart.title;
    return card.appendChild(document.createElement("div"));
  });
  charts.forEach((chart, index) => {
    const marks = chart.over_time ? faults : [];
    const shapes = [
      ...chart.limits.map(([y]) => ({ type: "line", ...across, y0: y, y1: y, line: { color: "#8a94a0", width: 1, dash: "dash" } })),
      ...marks.map(([x]) => ({ type: "line", ...upright, x0: x, x1: x, line: { color: "#c92a2a80", width: 1 } })),
    ];
    const note = { showarrow: false, font: { size: 10 } };
    const annotations = [
      ...chart.limits.map(([y, text]) => ({ ...note, text, y, x: 1, xref: "paper", yanchor: "bottom" })),
      ...marks.map(([x, hovertext]) => ({ ...note, text: "▼", hovertext, x, y: 1, yref: "paper", yshift: 6, font: { color: "#c92a2a" } })),
    ];
    const layout = {
      shapes,
      annotations,
      height: 250,
      margin: { l: 60, r: 10, t: 10, b: 44 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#5d6b7a" },
      colorway: ["#1c7ed6", "#e8590c", "#2f9e44", "#7b5ce0", "#c2255c", "#0c8599", "#b08900", "#495057"],
      showlegend: chart.traces.length > 1,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: chart.over_time ? "x unified" : "closest",
      xaxis: chart.x,
      yaxis: chart.y,
    };
    Plotly.newPlot(cards[index], chart.traces, layout, { displayModeBar: false, responsive: true });
    if (chart.over_time) timePlots.push({ plot: cards[index], shapes: [...shapes] });
  });
}

function markInterval(start, end) {
  const band = { type: "rect", x0: start, x1: end, ...upright, layer: "below", fillcolor: "#1c7ed618", line: { width: 0 } };
  for (const { plot, shapes } of timePlots) Plotly.relayout(plot, { shapes: [...shapes, band] });
}

drawCharts(data);
