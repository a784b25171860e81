// Joins the page's parts to the server, which sends news over a WebSocket and answers questions over HTTP.

const RETRY_MS = 2000;
const token = new URLSearchParams(location.search).get("token");
const address = (path, query = {}) => `/${path}?${new URLSearchParams({ ...query, token })}`;

async function request(url, options) {
  try {
    const response = await fetch(url, options);
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    return { error: "the connection is lost" };
  }
}

const ask = (path, query) => request(address(path, query));

async function act(order) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) };
  const { command, error } = await request(address("act"), post);
  byId("outcome").className = error ? "error" : "muted";
  byId("outcome").textContent = error ? `Not done: ${error}` : `Done: ${command}`;
  inspector.refresh();
}

const map = new NetworkMap(byId("map"), (thing, withShift) => inspector.clicked(thing, withShift));
const inspector = new Inspector(map, ask, act);
const trends = new Trends(byId("trends"));
const log = new LogTable({ newestFirst: true });
const player = new Player((time, moment) => {
  showMoment({ ...moment, load: loads[moment.interval] ?? [] });
  trends.pointAt(moment.reading, time);
  log.endAt(time + 1e-3);
  inspector.time = time;
  inspector.refresh();
});

let scene; // what the page shows: its name and network
let loads; // of a finished run, by interval
let hasEnded = false;

function showMoment(moment) {
  map.show(moment);
  const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
  const routers = counted(scene.network.routers.length - moment.absent_routers.length, "router");
  const links = counted(scene.network.links.length - moment.absent.length, "link");
  const states = ["asleep", "failed"].filter((state) => moment[state].length).map((state) => `${moment[state].length} ${state}`);
  byId("about").textContent = [`scheme ${moment.scheme}`, routers, links, ...states].join(" · ");
}

function showList(section, lines) {
  section.hidden = !lines.length;
  section.querySelector("ul").replaceChildren();
  for (const textContent of lines) addElement(section.querySelector("ul"), "li", { textContent });
}

function showScale() {
  const factor = Number(byId("scale").value);
  byId("factor").textContent = byId("scale").ariaValueText = `× ${factor}`;
  byId("scale-command").textContent = `${scene.scale_command} ${factor}`;
}

function showConnection(text, isOver) {
  byId("connection").textContent = text;
  document.body.classList.toggle("over", isOver);
  byId("scale").disabled = byId("actions").inert = isOver;
}

const onNews = {
  scene(news) {
    scene = news;
    document.title = `${scene.name} · routerlab view`;
    byId("name").textContent = scene.name;
    byId("traffic").hidden = !scene.is_live;
    byId("player").hidden = scene.is_live;
    showConnection(scene.is_live ? "● Live" : "Finished run", false);
    map.draw(scene.network);
    inspector.offer(scene.choices);
  },
  history({ readings, counts_packets }) {
    trends.start(readings, counts_packets);
    log.clear();
  },
  film({ moments, loads: byInterval }) {
    loads = byInterval;
    player.load(moments);
  },
  moment(moment) {
    showMoment(moment);
    trends.add(moment.reading);
    inspector.refresh();
  },
  scale({ factor }) {
    byId("scale").max = Math.max(byId("scale").max, factor);
    byId("scale").value = factor;
    showScale();
  },
  log({ lines }) {
    log.add(lines);
  },
  verdict({ violations, notices }) {
    byId("verdict").querySelector("h2").textContent = `Safety violations and crashes: ${violations.length}`;
    showList(byId("verdict"), violations);
    showList(byId("notices"), notices);
  },
  ended() {
    hasEnded = true;
    showConnection("The lab has ended", true);
  },
};

function connect() {
  const socket = new WebSocket(`ws://${location.host}${address("news")}`);
  socket.onmessage = ({ data }) => {
    const news = JSON.parse(data);
    onNews[news.kind](news);
  };
  socket.onclose = () => {
    if (hasEnded) return;
    showConnection("The connection is lost; trying again", true);
    setTimeout(connect, RETRY_MS);
  };
}

byId("scale").addEventListener("input", showScale);
byId("scale").addEventListener("change", ({ target }) => act({ kind: "scale", factor: Number(target.value) }));
connect();
