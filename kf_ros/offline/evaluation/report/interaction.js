// Links the plots of drawing.js: one time in view, one cursor, and one chosen place.
"use strict";

const buttons = [...document.querySelectorAll("#findings button")];
const plots = report.panels.map((panel, index) => ({
  element: document.getElementById(`panel-${index}`),
  draw: (element) => drawPanel(element, panel),
}));
const timeline = document.getElementById("timeline");
if (timeline) plots.unshift({ element: timeline, draw: drawTimeline });

function addCursor(element) {
  element.cursor = element.appendChild(document.createElement("div"));
  element.cursor.className = "cursor";
}

const share = (value, [low, high]) => (value - low) / (high - low);
const across = ({ l, r }, part) => `calc(${l}px + ${part} * (100% - ${l + r}px))`;

// Marks a time in every plot and on the track, or with null in none.
function point(t) {
  const show = (element, parts, position) => {
    const inside = t !== null && parts.every((part) => 0 <= part && part <= 1);
    Object.assign(element.cursor?.style ?? {}, { display: inside ? "block" : "none", ...position });
  };
  const when = share(t, view.time);
  for (const { element } of plots) show(element, [when], { left: across(MARGIN, when) });
  const { x, y } = placeAt(t ?? 0);
  const parts = [share(x, track.layout.xaxis.range), 1 - share(y, track.layout.yaxis.range)];
  const top = across({ l: TRACK_MARGIN.t, r: TRACK_MARGIN.b }, parts[1]);
  show(track, parts, { left: across(TRACK_MARGIN, parts[0]), top });
}

function refresh(plot) {
  if (plot.drawn === view.time) return;
  const fresh = !plot.drawn;
  plot.drawn = view.time;
  plot.draw(plot.element);
  if (!fresh) return;
  const { element } = plot;
  addCursor(element);
  element.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
      showTime([...element.layout.xaxis.range]);
    }
  });
  element.on("plotly_doubleclick", showAll);
  element.on("plotly_click", ({ points: [hit] }) => {
    if (element === timeline) showEvent(hit.customdata);
    else showPlace(hit.x);
  });
  element.addEventListener("mousemove", ({ clientX }) => {
    const box = element.getBoundingClientRect();
    const part = share(clientX, [box.left + MARGIN.l, box.right - MARGIN.r]);
    point(view.time[0] + part * (view.time[1] - view.time[0]));
  });
  element.addEventListener("mouseleave", () => point(null));
}

// The track frames what the robot did in that time.
function showTime(range) {
  view.time = range;
  const path = report.paths[0];
  const [first, end] = indicesIn(path, range);
  const extent = (column) => {
    const values = column.subarray(first, end).filter(Number.isFinite).sort();
    const [low, high] = [values[0], values[values.length - 1]];
    const pad = Math.max(0.1 * (high - low), NEAREST / 2);
    return [low - pad, high + pad];
  };
  view.area = range === whole ? null : { x: extent(path.x), y: extent(path.y) };
  drawTrack();
  plots.filter((plot) => plot.onScreen).forEach(refresh);
}

function choose(t, index) {
  view.chosen = t;
  buttons.forEach((button, i) => button.setAttribute("aria-current", i === index));
  const { x, y } = placeAt(t ?? 0);
  const text = `At ${t?.toFixed(1)} s: ${x.toFixed(2)} m east, ${y.toFixed(2)} m north`;
  document.getElementById("place").textContent = t === null ? "" : text;
}

function showAll() {
  choose(null);
  showTime(whole);
}

function showPlace(t) {
  choose(t);
  drawTrack();
}

function showEvent(index) {
  const { start, end } = report.events[index];
  choose(start, index);
  buttons[index].scrollIntoView({ block: "nearest" });
  showTime([Math.max(start - CONTEXT, 0), Math.min(end + CONTEXT, report.duration)]);
}

unpack(report.paths);
drawTrack();
addCursor(track);
track.on("plotly_relayout", (change) => {
  if (!Object.keys(change).some((key) => key.includes("range["))) return;
  view.area = { x: [...track.layout.xaxis.range], y: [...track.layout.yaxis.range] };
  drawTrack();
});
track.on("plotly_doubleclick", showAll);
track.on("plotly_hover", ({ points: [hit] }) => point(hit.customdata));
track.on("plotly_unhover", () => point(null));
buttons.forEach((button, index) => button.addEventListener("click", () => showEvent(index)));
addEventListener("beforeprint", () => plots.forEach(refresh));

const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const plot = plots.find(({ element }) => element === target);
    plot.onScreen = isIntersecting;
    if (isIntersecting) refresh(plot);
  }
});
for (const plot of plots) {
  if (plot.element.getBoundingClientRect().top < innerHeight) refresh(plot);
  watcher.observe(plot.element);
}
document.body.dataset.ready = Math.round(performance.now()); // ms since the page was asked for
