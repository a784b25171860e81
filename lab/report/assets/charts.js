const timePlots = [];

function drawCharts(charts) {
  const cards = charts.map((chart) => {
    const card = document.getElementById("charts").appendChild(document.createElement("section"));
    card.appendChild(document.createElement("h2")).textContent = chart.title;
    return card.appendChild(document.createElement("div"));
  });
  charts.forEach((chart, index) => {
    const layout = {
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
    if (chart.over_time) timePlots.push(cards[index]);
  });
}

function markInterval(start, end) {
  const band = { type: "rect", x0: start, x1: end, y0: 0, y1: 1, yref: "paper", layer: "below" };
  const shapes = [{ ...band, fillcolor: "#1c7ed618", line: { width: 0 } }];
  for (const plot of timePlots) Plotly.relayout(plot, { shapes });
}

drawCharts(data.charts);
