// A report's map, with the slider that steps through its intervals.

function playIntervals({ intervals, ...network }) {
  const slider = document.getElementById("time");
  const map = new NetworkMap(document.getElementById("map"));
  map.draw(network);

  function show() {
    const interval = intervals[slider.value];
    if (!interval) return;
    map.show(interval);
    const span = interval.caption ?? `${interval.start.toFixed(1)}–${interval.end.toFixed(1)} s`;
    const facts = [span, interval.label, `${interval.asleep.length} asleep`];
    if (interval.exposed.length) facts.push(`${interval.exposed.length} exposed`);
    facts.push(`${whole(interval.watts)} W`, `peak ${percent(interval.peak)}`);
    document.getElementById("moment").textContent = facts.filter(Boolean).join(" · ");
    if (intervals.length > 1) markInterval(interval.start, interval.end);
  }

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
  show();
}

playIntervals(data.map);
