// Draws the report from the data that page.py embeds. A plot is drawn only while it is on screen,
// and with only the points that its pixels can show, so that a long bag is as quick as a short one.
"use strict";

const STRETCHES = 400; // across a plot; each gives its extremes and one more point
const MARKERS = 1000; // of one series on the track
const CORNERS = 4000; // of one line on the track
const CONTEXT = 10; // s shown on each side of a finding
const NEAREST = 5; // m; the least that the track shows around a place
const [BLUE, ORANGE, RED, GREY] = ["#0072b2", "#e69f00", "#d55e00", "#777777"];
const PALETTE = ["#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#0072b2", "#333333"];
const LEVELS = { note: "#56b4e9", warning: ORANGE, fault: RED, excluded: GREY };
const MARGIN = { l: 90, r: 10, t: 26, b: 24, autoexpand: false };
const TRACK_MARGIN = { l: 60, r: 10, t: 26, b: 40, autoexpand: false };
// A legend grows downwards. Its constant revision keeps a series hidden over a redraw.
const LEGEND = { orientation: "h", yanchor: "top", bgcolor: "#ffffffc0", uirevision: 1 };
const CONFIG = { responsive: true, displayModeBar: false, doubleClick: false, showTips: false };

const line = (color, width, dash) => ({ mode: "lines", line: { color, width, dash } });
const marks = (color, size, symbol) => ({
  mode: "markers",
  marker: { color, size, symbol, line: { color, width: symbol ? 1.5 : 0 } },
});
const fill = (fillcolor, how) => ({ mode: "lines", line: { width: 0 }, fill: how, fillcolor });
const STYLES = {
  estimate: () => line(BLUE, 1.8),
  truth: () => line("#000000", 1, "4px,3px"),
  fixes: () => marks(ORANGE, 4),
  rejected: () => marks(RED, 6, "x-thin"),
  excluded: () => marks(GREY, 4, "circle-open"),
  points: () => marks(BLUE, 7),
  limits: () => marks(GREY, 10, "line-ew"),
  band: () => fill("rgba(0,114,178,0.18)", "tozeroy"),
  line: (color) => line(color, 1.3),
  dots: (color) => marks(color, 3),
};

const report = JSON.parse(document.getElementById("data").textContent);
const track = document.getElementById("track");
const whole = [0, report.duration];
const view = { time: whole, area: null, chosen: null }; // the area is the track's, or null for all

// ---------------------------------------------------------------------------------------- data

function decoded(column) {
  const text = atob(column.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(new Float32Array(bytes.buffer)).map((value) => value + column.offset);
}

function unpack(list) {
  let colors = 0;
  for (const [index, series] of list.entries()) {
    series.uid = `series-${index}`;
    for (const name of ["t", "x", "y"]) if (series[name]) series[name] = decoded(series[name]);
    if (["line", "dots"].includes(series.style)) series.color = PALETTE[colors++ % PALETTE.length];
  }
}

// plotly reads tags and entities in every text that it is given.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function indexOf(times, t) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < t) low = middle + 1;
    else high = middle;
  }
  return low;
}

function indicesIn(series, [start, end]) {
  const first = Math.max(indexOf(series.t, start) - 1, 0);
  return [first, Math.min(indexOf(series.t, end) + 1, series.t.length)];
}

// The points to draw for the time in view. An angle's line breaks where it wraps.
function visible(series, wraps) {
  const [first, end] = indicesIn(series, view.time);
  const size = Math.ceil((end - first) / STRETCHES);
  const [x, y, values] = [[], [], series.y];
  for (let start = first; start < end; start += size) {
    let [least, greatest, other] = [start, start, start];
    for (let i = start; i < Math.min(start + size, end); i++) {
      if (Number.isNaN(values[i])) other = i;
      else {
        if (!(values[least] <= values[i])) least = i;
        if (!(values[greatest] >= values[i])) greatest = i;
      }
    }
    for (const i of new Set([least, greatest, other].sort((a, b) => a - b))) {
      if (wraps && Math.abs(values[i] - y[y.length - 1]) > 180) {
        x.push(series.t[i]);
        y.push(NaN);
      }
      x.push(series.t[i]);
      y.push(values[i]);
    }
  }
  return { x, y };
}

function placeAt(t) {
  const path = report.paths[0];
  let i = Math.min(indexOf(path.t, t), path.t.length - 1);
  if (Number.isNaN(path.x[i])) i--;
  return { x: path.x[i], y: path.y[i] };
}

// --------------------------------------------------------------------------------------- plots

function traceOf(series, points) {
  const style = STYLES[series.style](series.color);
  return { name: plain(series.name), uid: series.uid, ...style, ...points };
}

function layoutOf(element, margin, xaxis, yaxis, more) {
  const above = margin.t / (element.clientHeight - margin.t - margin.b);
  const axis = { gridcolor: "#ececec", zerolinecolor: "#cccccc" };
  return {
    margin,
    font: { size: 11, family: "system-ui, sans-serif" },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, hoverformat: ".4~g", ...yaxis },
    showlegend: true,
    legend: { ...LEGEND, y: 1 + above, itemsizing: "constant" },
    hoverlabel: { namelength: -1 },
    ...more,
  };
}

function timeLayout(element, yaxis, more) {
  const xaxis = { range: [...view.time], ticksuffix: " s", tickformat: "~f", hoverformat: ".2f" };
  return layoutOf(element, MARGIN, xaxis, { fixedrange: true, ...yaxis }, more);
}

function exclusionsOf(sensor, reach) {
  const spans = report.events.filter((e) => e.level === "excluded" && e.sensor === sensor);
  const x = spans.flatMap((e) => [e.start, e.start, e.end, e.end, null]);
  const y = spans.flatMap(() => [-reach, reach, reach, -reach, null]);
  const style = fill("rgba(119,119,119,0.2)", "toself");
  return spans.length ? [{ name: "not fused", x, y, hoverinfo: "skip", ...style }] : [];
}

function drawPanel(element, panel) {
  if (!element.data) unpack(panel.series);
  const traces = panel.series.map((s) => traceOf(s, visible(s, panel.title === "Heading")));
  const yaxis = {};
  if (panel.series[0].style === "band") {
    // The band starts very wide, so its usual width sets the scale.
    const [band, error] = traces.map((t) => t.y.filter(Number.isFinite).map(Math.abs));
    const usual = band.sort((a, b) => a - b)[Math.floor(0.9 * band.length)] || 0;
    const reach = 1.1 * Math.max(usual, ...error, 1e-3);
    yaxis.range = [-reach, reach];
    Object.assign(traces[0], { legendgroup: "band", y: traces[0].y.map((y) => y || 0) });
    const below = { y: traces[0].y.map((y) => -y), showlegend: false, hoverinfo: "skip" };
    traces.unshift({ ...traces[0], ...below, uid: "below" });
  } else if (panel.sensor) {
    Object.assign(yaxis, { range: [-6.6, 6.6], tickvals: [-6, -3, 0, 3, 6] });
    traces.unshift(...exclusionsOf(panel.sensor, 6.6));
  } else if (panel.series[0].style === "estimate") {
    traces.push(traces.shift()); // on top
  }
  const hovermode = panel.sensor ? "closest" : "x";
  return Plotly.react(element, traces, timeLayout(element, yaxis, { hovermode }), CONFIG);
}

function drawTimeline(element) {
  const rows = [...new Set(report.events.map((event) => event.sensor))];
  const wrapped = (text) => text.match(/[^]{1,60}(\s|$)|[^]{1,60}/g).map(plain).join("<br>");
  const traces = Object.entries(LEVELS).map(([level, color], rank) => {
    const events = report.events.filter((event) => event.level === level);
    const each = (value) => events.flatMap((e) => [value(e, e.start), value(e, e.end), null]);
    return {
      name: level,
      x: each((_, t) => t),
      y: each((e) => rows.indexOf(e.sensor) + 0.2 * (rank - 1.5)),
      text: each((e) => wrapped(e.text)),
      customdata: each((e) => report.events.indexOf(e)),
      hoverinfo: "text",
      mode: "lines+markers",
      cliponaxis: false,
      line: { color, width: level === "excluded" ? 6 : 2 },
      marker: { color, size: 8 },
    };
  });
  const yaxis = {
    range: [rows.length - 0.5, -0.5],
    tickvals: rows.map((_, index) => index),
    ticktext: rows.map((name) => plain(name || "filter")),
    zeroline: false,
  };
  const height = MARGIN.t + MARGIN.b + 40 * rows.length;
  element.style.height = `${height}px`;
  const layout = timeLayout(element, yaxis, { hovermode: "closest" });
  return Plotly.react(element, traces, layout, CONFIG);
}

// Few enough to draw: markers only in view, and a line finely in view and coarsely outside.
function pathPoints(path, [first, end]) {
  const within = (value, [low, high]) => low <= value && value <= high;
  const { area } = view;
  const inView = (i) => !area || (within(path.x[i], area.x) && within(path.y[i], area.y));
  const isLine = STYLES[path.style]().mode === "lines";
  const all = Array.from({ length: end - first }, (_, i) => first + i);
  const fine = Math.ceil(all.filter(inView).length / (isLine ? CORNERS : MARKERS));
  const coarse = Math.ceil(all.length / CORNERS);
  const onLine = (i) => i % coarse === 0 || i === end - 1 || Number.isNaN(path.x[i]);
  const kept = all.filter((i) => (i % fine === 0 && inView(i)) || (isLine && onLine(i)));
  const pick = (column) => kept.map((i) => column[i]);
  return { x: pick(path.x), y: pick(path.y), customdata: pick(path.t) };
}

// The track shows the time in view, over a faint line of the whole estimate.
function drawTrack() {
  const hovertemplate = "%{customdata:.2f} s: %{x:.2f} m east, %{y:.2f} m north";
  const [estimate, ...others] = report.paths;
  const faint = { ...line("#c8c8c8", 1), hoverinfo: "skip", showlegend: false };
  const all = () => pathPoints(estimate, [0, estimate.t.length]);
  const traces = view.time === whole ? [] : [{ ...faint, ...all() }];
  for (const path of [...others, estimate]) {
    traces.push(traceOf(path, { ...pathPoints(path, indicesIn(path, view.time)), hovertemplate }));
  }
  if (view.chosen !== null) {
    const { x, y } = placeAt(view.chosen);
    const ring = { ...marks(RED, 20, "circle-open"), hoverinfo: "skip", showlegend: false };
    traces.push({ name: "chosen", x: [x], y: [y], ...ring });
  }
  const axis = (text, range) => ({ title: { text }, ...(range && { range: [...range] }) });
  const yaxis = { ...axis("north (m)", view.area?.y), scaleanchor: "x" };
  const more = { hovermode: "closest", dragmode: "pan" };
  const layout = layoutOf(track, TRACK_MARGIN, axis("east (m)", view.area?.x), yaxis, more);
  return Plotly.react(track, traces, layout, { ...CONFIG, scrollZoom: true });
}
