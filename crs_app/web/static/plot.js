// Draws the view that the address describes. Zooming changes the address, and fetches finer data.
const plot = document.getElementById("plot");
const form = document.getElementById("view");
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const CAMERA = { name: "Save as PNG", icon: Plotly.Icons.camera, click: saveImage };
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [[CAMERA, "zoomIn2d", "zoomOut2d"]] };
const LAYOUT = { margin: { t: 30, r: 10, b: 50, l: 60 }, font: { family: "system-ui, sans-serif" } };
const UNITS = { "1/s": "counts/s", 1: "ratio", "deg C": "°C" };
const MOST_ERROR_BARS = 400;
const firstView = location.search;
let latestRequest = 0;
let edges = [];

// Plotly would shift numbers and Dates into the browser's zone, but leaves text alone.
const utc = (ms) => new Date(ms).toISOString().slice(0, 19);
const escaped = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

// Where nothing was counted, the upper limit is drawn in place of the value.
function withLimits(each, instead) {
  const heights = [...each.value];
  for (const n of each.upper_limits) heights[n] = instead(n);
  return heights;
}

function described(each, n) {
  const brief = (value) => (value === null ? "none" : String(Number(value.toPrecision(4))));
  const parts = each.upper ? [`limits ${brief(each.lower[n])} to ${brief(each.upper[n])}`] : [];
  if (each.exposure) parts.push(`exposure ${brief(each.exposure[n])} ${each.exposure_units}`);
  if (each.coverage) parts.push(`data in ${Math.round(100 * each.coverage[n])} %`);
  return parts.length ? `<br>${parts.join("<br>")}` : "";
}

function wantsLog(series) {
  const values = series.flatMap((each) => withLimits(each, (n) => each.upper[n])).filter((value) => value !== null);
  const least = values.reduce((low, value) => (value > 0 && value < low ? value : low), Infinity);
  return series[0].error && values.every((value) => value >= 0) && values.some((value) => value > least * 20);
}

function timeHistory(data) {
  edges = data.edges;
  const kinds = [...new Set(data.series.map((each) => each.units))];
  const x = edges.slice(1).map((edge, n) => utc((edge + edges[n]) / 2));
  const layout = {
    height: 150 + (kinds.length > 1 ? 240 : 360) * kinds.length,
    grid: { rows: kinds.length, columns: 1, ygap: 0.12 },
    xaxis: { type: "date", range: [utc(edges[0]), utc(edges.at(-1))], title: { text: "Time (UTC)" } },
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  kinds.forEach((units, n) => {
    const members = data.series.filter((each) => each.units === units);
    const type = wantsLog(members) ? "log" : "linear";
    const limited = members.some((each) => each.upper_limits.length);
    layout[`yaxis${n ? n + 1 : ""}`] = { type, title: { text: UNITS[units] ?? units }, rangemode: limited ? "tozero" : "normal", fixedrange: true, exponentformat: "power", automargin: true };
  });
  const traces = data.series.flatMap((each, index) => {
    const color = COLOURS[index % COLOURS.length];
    const shared = { x, name: escaped(each.name), legendgroup: each.name, yaxis: `y${kinds.indexOf(each.units) + 1}` };
    const text = x.map((_, n) => (each.value[n] === null ? "" : described(each, n)));
    const bar = (limits) => limits?.map((limit, n) => (limit === null ? 0 : Math.abs(limit - each.value[n]))) ?? [];
    const values = {
      ...shared, y: withLimits(each, () => null), text, hovertemplate: "%{y:.4g}%{text}",
      mode: "lines+markers", marker: { size: 3 }, line: { shape: "hvh", width: 1.3, color },
      error_y: {
        symmetric: false, array: bar(each.upper), arrayminus: bar(each.lower),
        visible: Boolean(each.upper) && x.length <= MOST_ERROR_BARS, width: 0, thickness: 0.8,
      },
    };
    if (!each.upper_limits.length) return [values];
    // Every trace has a point for each interval, so that a click finds its volume.
    const y = x.map(() => null);
    for (const n of each.upper_limits) y[n] = each.upper[n];
    const arrows = { ...shared, y, mode: "text", text: "↧", textposition: "bottom center", textfont: { color, size: 15 } };
    return [values, { ...arrows, showlegend: false, hovertext: text, hovertemplate: "below %{y:.4g}%{hovertext}" }];
  });
  const key = data.series.some((each) => each.upper_limits.length) ? " · ↧ upper limit (84 %)" : "";
  return { traces, layout, caption: `${data.every} intervals${key}` };
}

function matrix(data) {
  const type = form.elements.axes.value;
  const [x, y] = data.cells.map((channels) => channels.map((first) => first + (data.compression - 1) / 2));
  const decades = [0, 1, 2, 3, 4, 5, 6];
  const colorbar = { title: { text: "Events" }, thickness: 14, tickvals: decades, ticktext: decades.map((n) => 10 ** n) };
  const cells = {
    x, y, text: data.counts, mode: "markers", hovertemplate: "%{x}, %{y}: %{text} events<extra></extra>",
    marker: { symbol: "square", size: 5, color: data.counts.map(Math.log10), colorscale: "Viridis", colorbar },
  };
  const tracks = Object.entries(data.tracks).map(([name, [x, y]]) => ({
    x, y, name, mode: "lines+text", hoverinfo: "name", line: { width: 0.8, color: COLOURS[1] },
    text: x.map((_, n) => (n === x.length - 1 ? name : "")), textposition: "top right", textfont: { color: COLOURS[1] },
  }));
  const [xaxis, yaxis] = data.axes.map((name) => ({ type, title: { text: `${name} (channel)` } }));
  return { traces: [cells, ...tracks], layout: { height: 600, showlegend: false, xaxis, yaxis }, caption: data.title };
}

async function draw() {
  const request = ++latestRequest;
  const problem = document.getElementById("problem");
  document.querySelectorAll("[data-download]").forEach((each) => (each.search = location.search));
  try {
    const data = await (await fetch(`${location.origin}${location.pathname}.json${location.search}`)).json();
    if (request !== latestRequest) return;
    if (data.error) throw new Error(data.error);
    const { traces, layout, caption } = data.edges ? timeHistory(data) : matrix(data);
    const isNew = !plot.data;
    await Plotly.react(plot, traces, { ...LAYOUT, ...layout }, { ...CONFIG, doubleClick: data.edges ? false : "reset" });
    if (data.edges) showPeriod();
    if (isNew && data.edges) listen();
    document.getElementById("caption").textContent = `${data.origin.simulated ? "SIMULATED · " : ""}${caption} · snapshot ${data.origin.snapshot}`;
    document.getElementById("notes").replaceChildren(...data.notes.map((note) => Object.assign(document.createElement("li"), { textContent: note })));
    document.getElementById("made").textContent = data.made;
    problem.hidden = true;
  } catch (error) {
    Object.assign(problem, { textContent: error.message, hidden: false });
    document.getElementById("caption").textContent = "";
  }
}

// A saved picture leaves the page, so it carries the result's origin.
function saveImage() {
  const text = escaped(document.getElementById("made").textContent).replace(/; (?=response)/, "<br>");
  const origin = { text, xref: "paper", yref: "paper", x: 1, y: 0, yanchor: "top", yshift: -60, align: "right", showarrow: false, font: { size: 10 } };
  const layout = { ...plot.layout, margin: { ...LAYOUT.margin, b: 100 }, annotations: [origin] };
  return Plotly.downloadImage({ data: plot.data, layout }, { format: "png", width: 1100, height: plot.clientHeight + 50, filename: "crs" });
}

function showPeriod() {
  const [start, stop] = [utc(edges[0]), utc(edges.at(-1))];
  form.elements.start.value = start.replace("T", " ");
  form.elements.stop.value = stop.replace("T", " ");
  const period = new URLSearchParams({ spacecraft: form.elements.spacecraft.value, start, stop });
  document.querySelectorAll("[data-period]").forEach((tab) => (tab.search = period));
}

function go(search) {
  history.pushState(null, "", location.pathname + search);
  draw();
}

function listen() {
  let opening;
  plot.on("plotly_relayout", (change) => {
    if (!change["xaxis.range[0]"]) return;
    const query = new URLSearchParams(location.search);
    query.set("start", change["xaxis.range[0]"].slice(0, 19));
    query.set("stop", change["xaxis.range[1]"].slice(0, 19));
    go(`?${query}`);
  });
  plot.on("plotly_click", ({ points }) => {
    const volume = new URLSearchParams({ spacecraft: form.elements.spacecraft.value, time: utc(edges[points[0].pointIndex]) });
    // Not at once: this may be half of a double click.
    clearTimeout(opening);
    opening = setTimeout(() => location.assign(`/volume?${volume}`), 400);
  });
  plot.on("plotly_doubleclick", () => {
    setTimeout(() => clearTimeout(opening));
    go(firstView);
  });
}

addEventListener("popstate", draw);
draw();
