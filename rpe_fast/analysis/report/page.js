// The report's behaviour. Users' text reaches the page only through textContent, never Plotly.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const body = byId("events").tBodies[0];
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const count = (number) => number.toLocaleString("en");
const config = { responsive: true, displayModeBar: false, doubleClick: false, showTips: false };
const view = { event: null, isWhole: false, bars: null };

const events = data.events.map((event, index) => {
  const row = body.rows[index];
  const cell = (name) => row.querySelector(`.${name}`).textContent;
  return { ...event, row, cell, name: cell("name") };
});
const eventOf = new Map(events.map((event) => [event.row, event]));

// Dates travel as milliseconds on the data's own clock. Plotly gets them as text, so that the
// reader's time zone plays no part.
const onAxis = (x) => (data.isDate ? new Date(x).toISOString().replace("T", " ").slice(0, -1) : x);
const fromAxis = (x) => byId("overview")._fullLayout.xaxis.r2l(x);
const shown = (x) =>
  data.isDate ? onAxis(x).replace(/(:00)?\.000$/, "") : String(Number(x.toPrecision(15)));
const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;

// ---- The chart of one event

function decode(text, Kind) {
  return Array.from(new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
}

function pointsOf(series) {
  const packed = data.curves[series];
  const floats = (name) => decode(packed[name], packed.size === 4 ? Float32Array : Float64Array);
  const [value, expected, margin, score] = ["value", "expected", "margin", "score"].map(floats);
  const edge = (sign, open) =>
    expected.map((middle, i) => (data.direction === open ? middle : middle + sign * margin[i]));
  return {
    x: decode(packed.x, Float64Array),
    isFlagged: decode(packed.is_anomaly, Uint8Array),
    lower: edge(-1, "up"),
    upper: edge(1, "down"),
    flagged: value,
    value,
    expected,
    score,
  };
}

// The range that holds some traces between two times, with a little room.
function extent(points, names, [from, to]) {
  let [low, high] = [Infinity, -Infinity];
  for (const name of names) {
    points[name].forEach((y, i) => {
      if (!Number.isFinite(y) || points.x[i] < from || points.x[i] > to) return;
      [low, high] = [Math.min(low, y), Math.max(high, y)];
    });
  }
  const room = 0.07 * (high - low || Math.abs(high) || 1);
  return [low - room, high + room];
}

function drawChart() {
  const { event, isWhole } = view;
  const points = pointsOf(event.series);
  const { x } = points;
  const [start, peak, end] = [event.start, event.peak, event.end].map((time) =>
    Math.max(x.findLastIndex((other) => other <= time), 0));
  const at = (index) => x[Math.min(Math.max(index, 0), x.length - 1)];
  const reach = data.contextRows;
  const lead = Math.ceil((end - start) / 4);
  const near = [at(Math.min(peak - reach, start - lead)), at(Math.max(peak + reach, end + lead))];
  const range = isWhole ? [x[0], x.at(-1)] : near;
  const room = 0.01 * (range[1] - range[0]);

  const { data: traces, layout } = structuredClone(data.figure);
  const times = x.map(onAxis);
  for (const trace of traces) {
    const isDrawn = (_, i) => trace.meta !== "flagged" || points.isFlagged[i];
    trace.x = times.filter(isDrawn);
    trace.y = points[trace.meta].filter(isDrawn);
  }
  layout.xaxis.range = [range[0] - room, range[1] + room].map(onAxis);
  layout.yaxis.range = extent(points, ["value", "expected", "lower", "upper"], range);
  layout.yaxis2.range = [0, Math.max(extent(points, ["score"], range)[1], 1.2 * data.threshold)];
  layout.shapes.push({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below",
    x0: onAxis(event.start), x1: onAxis(event.end),
    fillcolor: colour("event"), line: { color: colour("event"), width: 8 },
  });
  Plotly.react("chart", traces, layout, config);
  byId("thinned").hidden = x.length === data.curves[event.series].rows;
  byId("near").setAttribute("aria-pressed", !isWhole);
  byId("whole").setAttribute("aria-pressed", isWhole);
}

function openEvent(event) {
  view.event?.row.removeAttribute("aria-current");
  view.event = event;
  const { row, cell } = event;
  row.setAttribute("aria-current", "true");
  const run = `Flagged: ${cell("rows")} rows, from ${cell("start")} to ${row.dataset.end}.`;
  byId("title").textContent = event.name;
  byId("why").textContent =
    `At ${data.isDate ? "" : "time "}${row.dataset.peak} it was ${cell("value")} where ${cell("expected")} was expected: ` +
    `a score of ${cell("score")}. ${event.rows > 1 ? run : ""}`;
  drawChart();
}

function showWhole(isWhole) {
  view.isWhole = isWhole;
  drawChart();
}

// ---- The table

function filterTable() {
  const typed = byId("search").value.trim();
  const words = typed.toLowerCase().split(/\s+/);
  const { edges } = data.overview;
  const [from, to] = view.bars ? [edges[view.bars[0]], edges[view.bars[1] + 1]] : [];
  for (const event of events) {
    const isNamed = words.every((word) => event.name.toLowerCase().includes(word));
    event.row.hidden = !isNamed || (view.bars !== null && (event.end < from || event.start >= to));
  }
  const visible = [...body.rows].filter((row) => !row.hidden);
  const listed = data.total > events.length
    ? `${count(events.length)} of ${count(data.total)} are on this page` : "All are on this page";
  byId("count").textContent = visible.length < events.length
    ? `${visible.length} of the ${events.length} on this page` : listed;
  byId("none").hidden = visible.length > 0;
  byId("range").hidden = !view.bars;
  byId("range").textContent = view.bars ? `${shown(from)} to ${shown(to)}` : "";
  if (byId("command")) {
    const times = view.bars ? ` --since '${shown(from)}' --until '${shown(to)}'` : "";
    const series = typed && ` --series ${quoted(`*${typed.replace(/\s+/g, "*")}*`)}`;
    byId("command").textContent =
      `rpe-fast events ${data.source}${series}${times} --limit ${data.total}`;
  }
  if (visible.length && (!view.event || view.event.row.hidden)) openEvent(eventOf.get(visible[0]));
}

function sortTable(header) {
  const { key } = header.dataset;
  const before = header.getAttribute("aria-sort");
  const ascends = before ? before === "descending" : key === "name" || key === "start";
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", ascends ? "ascending" : "descending");
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const compare = (a, b) => (key === "name" ? byName(a.name, b.name) : a[key] - b[key]);
  const sorted = [...events].sort((a, b) => (ascends ? compare(a, b) : compare(b, a)));
  body.append(...sorted.map((event) => event.row));
  body.closest(".scroll").scrollTop = 0;
}

function moveByKey(press) {
  const step = { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[press.key];
  if (step === undefined) return;
  press.preventDefault();
  const visible = [...body.rows].filter((row) => !row.hidden);
  const row = visible[visible.indexOf(press.target) + step];
  row?.focus();
  if (row) openEvent(eventOf.get(row));
}

// ---- The overview

function pickBars(bars) {
  view.bars = bars;
  drawOverview();
  filterTable();
}

function drawOverview() {
  const { edges, up, down, running } = data.overview;
  const middles = up.map((_, i) => onAxis((edges[i] + edges[i + 1]) / 2));
  const isPicked = (i) => !view.bars || (i >= view.bars[0] && i <= view.bars[1]);
  const bars = (side, name, y) => ({
    type: "bar", name, x: middles, y, width: 0.85 * (edges.at(-1) - edges[0]) / up.length,
    marker: { color: colour(side), opacity: y.map((_, i) => (isPicked(i) ? 1 : 0.25)) },
    selectedpoints: null,
    customdata: up.map((above, i) =>
      `From ${shown(edges[i])}<br>${count(above + down[i])} of ${count(running[i])} series: ` +
      `${count(above)} above, ${count(down[i])} below`),
    ...(side === "up" ? { hovertemplate: "%{customdata}<extra></extra>" } : { hoverinfo: "skip" }),
  });
  const layout = structuredClone(data.layout);
  const tallest = Math.max(...up.map((above, i) => above + down[i]));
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
  if (showsRunning) {
    traces.push({
      type: "scatter", name: "with data", x: edges.map(onAxis), y: [...running, running.at(-1)],
      mode: "lines", line: { shape: "hv", width: 0 }, fill: "tozeroy", fillcolor: colour("line"),
      hoverinfo: "skip", zorder: -1,
    });
  }
  Plotly.react("overview", traces, layout, config);
}

function listBursts() {
  const { edges, up, down, bursts } = data.overview;
  for (const bar of bursts) {
    const chip = byId("bursts").appendChild(document.createElement("button"));
    chip.className = "chip";
    chip.textContent = `${count(up[bar] + down[bar])} series · ${shown(edges[bar])}`;
    chip.onclick = () => pickBars([bar, bar]);
  }
  byId("bursts").hidden = bursts.length === 0;
}

listBursts();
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
byId("near").onclick = () => showWhole(false);
byId("whole").onclick = () => showWhole(true);
for (const header of byId("events").tHead.rows[0].cells) header.onclick = () => sortTable(header);
body.onkeydown = moveByKey;
body.onclick = (click) => {
  openEvent(eventOf.get(click.target.closest("tr")));
  byId("chart").scrollIntoView({ block: "nearest", behavior: "smooth" });
};
