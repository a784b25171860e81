function drawLog(records) {
  const PAGE = 300;
  const [body, search, level, more] = ["log", "search", "level", "more"].map((id) => document.getElementById(id));
  const levels = Array.from(level.options, (option) => option.value);
  const texts = records.map((record) => record.slice(1).join(" ").toLowerCase());
  let matches = [];

  function showMore() {
    for (const [time, router, severity, event, details] of matches.slice(body.rows.length, body.rows.length + PAGE)) {
      const row = body.insertRow();
      row.className = levels.includes(severity) ? severity : "";
      for (const text of [time.toFixed(3), router, event, details]) row.insertCell().textContent = text;
    }
    more.hidden = body.rows.length >= matches.length;
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const hidden = levels.slice(0, level.selectedIndex);
    matches = records.filter((record, at) => !hidden.includes(record[2]) && words.every((word) => texts[at].includes(word)));
    document.getElementById("matches").textContent = `${matches.length} of ${records.length} lines`;
    body.replaceChildren();
    showMore();
  }

  for (const control of [search, level]) control.addEventListener("input", filter);
  more.addEventListener("click", showMore);
  filter();
}

drawLog(data.log);
