// The table, the overview and their controls. Users' text reaches them only through textContent.
// It follows charts.js in one script.

const body = byId("incidents").tBodies[0];
const count = (number) => number.toLocaleString("en");
const view = { incident: null, event: null, isWhole: false, showsWeek: false, bars: null };
const fromAxis = (x) => byId("overview")._fullLayout.xaxis.r2l(x);
const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;

const incidents = data.incidents.map((incident, index) => {
  const row = body.rows[index];
  const name = row.querySelector(".name").textContent;
  row.classList.toggle("shared", incident.events.length > 1);
  return { ...incident, row, name, words: [name, ...incident.names].join(" ").toLowerCase() };
});
const incidentOf = new Map(incidents.map((incident) => [incident.row, incident]));

// ---- The open incident

function drawChart() {
  const { incident, event } = view;
  const events = event ? [event] : incident.events;
  byId("why").textContent = events.length > 1 ? incident.why : events[0].why;
  byId("week").parentNode.hidden = !events.some(hasLastWeek);
  drawEvents(events, incident.near, view);
  const isThinned = ({ series }) => decode(data.curves[series]?.x ?? "", Float64Array).length < data.curves[series]?.rows;
  byId("thinned").hidden = !events.some(isThinned);
  byId("near").setAttribute("aria-pressed", !view.isWhole);
  byId("whole").setAttribute("aria-pressed", view.isWhole);
  byId("week").setAttribute("aria-pressed", view.showsWeek);
  [...byId("members").children].forEach((chip, i) =>
    chip.setAttribute("aria-pressed", event === (incident.events[i - 1] ?? null)));
}

function show(change) {
  Object.assign(view, change);
  drawChart();
}

function openIncident(incident) {
  view.incident?.row.removeAttribute("aria-current");
  incident.row.setAttribute("aria-current", "true");
  byId("title").textContent = incident.name;
  const chips = (incident.events.length > 1 ? [null, ...incident.events] : []).map((event) => {
    const chip = document.createElement("button");
    chip.className = "chip";
    chip.textContent = event?.name ?? "Together";
    chip.onclick = () => show({ event });
    return chip;
  });
  byId("members").replaceChildren(...chips);
  show({ incident, event: null });
  Plotly.Plots.resize("chart");
}

// ---- The table

function filterTable() {
  const typed = byId("search").value.trim();
  const words = typed.toLowerCase().split(/\s+/);
  const { edges } = data.overview;
  const [from, to] = view.bars ? [edges[view.bars[0]], edges[view.bars[1] + 1]] : [];
  for (const incident of incidents) {
    const isNamed = words.every((word) => incident.words.includes(word));
    incident.row.hidden = !isNamed || (view.bars !== null && (incident.end < from || incident.start >= to));
  }
  const visible = [...body.rows].filter((row) => !row.hidden);
  const listed = data.total > incidents.length
    ? `${count(incidents.length)} of ${count(data.total)} are on this page` : "All are on this page";
  byId("count").textContent = visible.length < incidents.length
    ? `${visible.length} of the ${incidents.length} on this page` : listed;
  byId("none").hidden = visible.length > 0;
  byId("range").hidden = !view.bars;
  byId("range").textContent = view.bars ? `${shown(from)} to ${shown(to)}` : "";
  if (byId("command")) {
    const times = view.bars ? ` --since '${shown(from)}' --until '${shown(to)}'` : "";
    const series = typed && ` --series ${quoted(`*${typed.replace(/\s+/g, "*")}*`)}`;
    byId("command").textContent =
      `${data.command}${series}${times} --limit ${data.total}`;
  }
  if (visible.length && (!view.incident || view.incident.row.hidden)) openIncident(incidentOf.get(visible[0]));
}

function sortTable(header) {
  const { key } = header.dataset;
  const before = header.getAttribute("aria-sort");
  const ascends = before ? before === "descending" : key === "name" || key === "start";
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", ascends ? "ascending" : "descending");
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const compare = (a, b) => (key === "name" ? byName(a.name, b.name) : a[key] - b[key]);
  const sorted = [...incidents].sort((a, b) => (ascends ? compare(a, b) : compare(b, a)));
  body.append(...sorted.map((incident) => incident.row));
  body.closest(".scroll").scrollTop = 0;
}

function moveByKey(press) {
  const step = { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[press.key];
  if (step === undefined) return;
  press.preventDefault();
  const visible = [...body.rows].filter((row) => !row.hidden);
  const row = visible[visible.indexOf(press.target) + step];
  row?.focus();
  if (row) openIncident(incidentOf.get(row));
}

// ---- The overview

function pickBars(bars) {
  view.bars = bars;
  drawOverview();
  filterTable();
}

function drawOverview() {
  const { edges, up, down, silent, running } = data.overview;
  const middles = up.map((_, i) => onAxis((edges[i] + edges[i + 1]) / 2));
  const isPicked = (i) => !view.bars || (i >= view.bars[0] && i <= view.bars[1]);
  const bars = (side, name, y) => ({
    type: "bar", name, x: middles, y, width: 0.85 * (edges.at(-1) - edges[0]) / up.length,
    marker: { color: colour(side), opacity: y.map((_, i) => (isPicked(i) ? 1 : 0.25)) },
    selectedpoints: null,
    customdata: up.map((above, i) =>
      `From ${shown(edges[i])}<br>${count(above + down[i] + silent[i])} of ${count(Math.max(running[i], above + down[i] + silent[i]))} series: ` +
      `${count(above)} above, ${count(down[i])} below, ${count(silent[i])} silent`),
    ...(side === "up" ? { hovertemplate: "%{customdata}<extra></extra>" } : { hoverinfo: "skip" }),
  });
  const layout = structuredClone(data.layout);
  const tallest = Math.max(...up.map((above, i) => above + down[i] + silent[i]));
  // Where series come and go, an empty stretch may be calm or may have no data.
  const most = Math.max(...running);
  const showsRunning = Math.min(...running) < 0.8 * most;
  const top = Math.max(showsRunning ? Math.min(most, 2 * tallest) : tallest, 1);
  Object.assign(layout, {
    barmode: "stack", hovermode: "x", dragmode: "select", selectdirection: "h", selections: [],
    hoverlabel: { bgcolor: "white", font: { color: colour("ink") } },
    yaxis: {
      title: { text: "series" }, gridcolor: layout.xaxis.gridcolor, zerolinecolor: colour("line"),
      range: [0, 1.05 * top], ticklabelstandoff: 4,
      ...(top < 6 && { dtick: 1 }),
    },
  });
  Object.assign(layout.legend, { itemclick: false, itemdoubleclick: false });
  layout.xaxis.range = [edges[0], edges.at(-1)].map(onAxis);
  const traces = [bars("up", "above expected", up), bars("down", "below expected", down)];
  if (silent.some(Boolean)) traces.push(bars("silent", "silent", silent));
  if (showsRunning) {
    traces.push({
      type: "scatter", name: "with data", x: edges.map(onAxis), y: [...running, running.at(-1)],
      mode: "lines", line: { shape: "hv", width: 0 }, fill: "tozeroy", fillcolor: colour("line"),
      hoverinfo: "skip", zorder: -1,
    });
  }
  Plotly.react("overview", traces, layout, config);
}

drawOverview();
filterTable();

byId("overview").on("plotly_click", ({ points: [{ pointIndex: bar }] }) => {
  pickBars(String(view.bars) === String([bar, bar]) ? null : [bar, bar]);
});
byId("overview").on("plotly_selected", (selection) => {
  if (!selection?.range) return;
  const starts = data.overview.edges.slice(0, -1);
  const barAt = (x) => Math.max(starts.findLastIndex((edge) => edge <= fromAxis(x)), 0);
  pickBars(selection.range.x.map(barAt).sort((a, b) => a - b));
});
byId("chart").on("plotly_doubleclick", drawChart);
byId("range").onclick = () => pickBars(null);
byId("search").oninput = filterTable;
byId("near").onclick = () => show({ isWhole: false });
byId("whole").onclick = () => show({ isWhole: true });
byId("week").onclick = () => show({ showsWeek: !view.showsWeek });
for (const header of byId("incidents").tHead.rows[0].cells) header.onclick = () => sortTable(header);
body.onkeydown = moveByKey;
body.onclick = (click) => {
  openIncident(incidentOf.get(click.target.closest("tr")));
  byId("chart").scrollIntoView({ block: "nearest", behavior: "smooth" });
};
