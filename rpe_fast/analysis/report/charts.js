// The charts of one incident. Users' text reaches Plotly only as `label`, which is escaped.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const config = { responsive: true, displayModeBar: false, doubleClick: false, showTips: false };
const WEEK = 7 * 86400 * 1000;
const MOST_PANELS = 4;

// Dates travel as milliseconds on the data's own clock. Plotly gets them as text, so that the
// reader's time zone plays no part.
const onAxis = (x) => (data.isDate ? new Date(x).toISOString().replace("T", " ").slice(0, -1) : x);
const shown = (x) =>
  data.isDate ? onAxis(x).replace(/(:00)?\.000$/, "") : String(Number(x.toPrecision(15)));

function decode(text, Kind) {
  return Array.from(new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
}

// A series' points, with a break in the lines where the event is a silence.
function pointsOf(event) {
  const packed = data.curves[event.series] ?? {};
  const read = (name, Kind) => decode(packed[name] ?? "", Kind);
  const points = { x: read("x", Float64Array), isFlagged: read("is_anomaly", Uint8Array) };
  for (const name of ["value", "expected", "lower", "upper", "score"]) {
    points[name] = read(name, packed.size === 4 ? Float32Array : Float64Array);
  }
  const after = points.x.findIndex((x) => x > event.start);
  if (event.isSilent && after > 0) {
    for (const name in points) points[name].splice(after, 0, name === "x" ? event.start : NaN);
  }
  return { ...points, flagged: points.value };
}

const hasLastWeek = (event) => data.isDate && pointsOf(event).x[0] + WEEK <= event.end;

// The range that holds some traces between two times, with a little room.
function extent(traces, range) {
  const [from, to] = range.map(onAxis);
  let [low, high] = [Infinity, -Infinity];
  for (const trace of traces) {
    trace.y.forEach((y, i) => {
      if (!Number.isFinite(y) || trace.x[i] < from || trace.x[i] > to) return;
      [low, high] = [Math.min(low, y), Math.max(high, y)];
    });
  }
  const room = 0.07 * (high - low || Math.abs(high) || 1);
  return low <= high ? [low - room, high + room] : [0, 1];
}

function tracesOf(event, showsWeek) {
  const points = pointsOf(event);
  const times = points.x.map(onAxis);
  const traces = structuredClone(data.figure.data);
  for (const trace of traces) {
    const isDrawn = (_, i) => trace.meta !== "flagged" || points.isFlagged[i];
    trace.x = times.filter(isDrawn);
    trace.y = points[trace.meta].filter(isDrawn);
    // So many dots would hide the line.
    if (trace.meta === "flagged" && event.rows > 20) trace.marker = { ...trace.marker, size: 4, line: {} };
  }
  if (!showsWeek) return traces;
  const lastWeek = {
    ...traces.find((trace) => trace.meta === "value"),
    meta: "week", name: "last week", legendrank: 4,
    x: points.x.map((x) => onAxis(x + WEEK)), line: { color: colour("week"), width: 1.2 },
  };
  return [lastWeek, ...traces];
}

function shading(event, yref) {
  const fill = colour(event.isSilent ? "line" : "event");
  return {
    type: "rect", yref, y0: 0, y1: 1, layer: "below", x0: onAxis(event.start), x1: onAxis(event.end),
    fillcolor: fill, line: { color: fill, width: 6 },
  };
}

// One series above its score, or several above each other, all on one time axis.
function drawEvents(events, near, { isWhole, showsWeek }) {
  const layout = structuredClone(data.figure.layout);
  const ends = events.flatMap((event) => {
    const { x } = pointsOf(event);
    return [x[0] ?? event.start, x.at(-1) ?? event.end, event.start, event.end];
  });
  const whole = [Math.min(...ends), Math.max(...ends)];
  const range = isWhole ? whole : [Math.max(near[0], whole[0]), Math.min(near[1], whole[1])];
  const room = 0.01 * (range[1] - range[0]);
  layout.xaxis.range = [range[0] - room, range[1] + room].map(onAxis);
  const panels = events.slice(0, MOST_PANELS).map((event) => tracesOf(event, showsWeek));
  const values = (traces) => traces.filter((trace) => trace.meta !== "score");
  if (events.length === 1) {
    const scores = panels[0].filter((trace) => trace.meta === "score");
    layout.yaxis.range = extent(values(panels[0]), range);
    layout.yaxis2.range = [0, Math.max(extent(scores, range)[1], 1.2 * data.threshold)];
    layout.shapes.push(shading(events[0], "paper"));
    return Plotly.react("chart", panels[0], layout, config);
  }
  const axis = { ...layout.yaxis, title: {}, nticks: 4 };
  const height = 1 / panels.length;
  Object.assign(layout, { shapes: [], annotations: [] });
  layout.margin.b = 40;
  const traces = panels.flatMap((panel, i) => {
    const suffix = i ? i + 1 : "";
    const top = 1 - i * height - 0.05;
    layout[`yaxis${suffix}`] = {
      ...axis, domain: [Math.max(1 - (i + 1) * height, 0), top], range: extent(values(panel), range),
    };
    layout.xaxis.anchor = `y${suffix}`;
    layout.shapes.push(shading(events[i], `y${suffix} domain`));
    layout.annotations.push({
      text: events[i].label, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left",
      yanchor: "bottom", showarrow: false, borderpad: 0, font: { color: colour("ink") },
    });
    return values(panel).map((trace) => ({ ...trace, yaxis: `y${suffix}`, ...(i && { showlegend: false }) }));
  });
  return Plotly.react("chart", traces, layout, config);
}
