// Draws the view that the address describes. Zooming changes the address, and fetches finer data.
const plot = document.getElementById("plot");
const form = document.getElementById("view");
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoomIn2d", "zoomOut2d"]] };
const LAYOUT = { margin: { t: 30, r: 10, b: 50, l: 60 }, font: { family: "system-ui, sans-serif" } };
const UNITS = { "1/s": "counts/s", 1: "ratio", "deg C": "°C" };
const MOST_ERROR_BARS = 400;
const firstView = location.search;
let latestRequest = 0;
let edges = [];

// Plotly would shift numbers and Dates into the browser's zone, but leaves text alone.
const utc = (ms) => new Date(ms).toISOString().slice(0, 19);
const escaped = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function wantsLog(series) {
  const values = series.flatMap((each) => each.value).filter((value) => value !== null);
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
    const type = wantsLog(data.series.filter((each) => each.units === units)) ? "log" : "linear";
    layout[`yaxis${n ? n + 1 : ""}`] = { type, title: { text: UNITS[units] ?? units }, fixedrange: true, exponentformat: "power", automargin: true };
  });
  const traces = data.series.map((each, n) => ({
    x, y: each.value, name: escaped(each.name), yaxis: `y${kinds.indexOf(each.units) + 1}`,
    mode: "lines+markers", marker: { size: 3 }, line: { shape: "hvh", width: 1.3, color: COLOURS[n % COLOURS.length] },
    error_y: { array: each.error || [], visible: Boolean(each.error) && x.length <= MOST_ERROR_BARS, width: 0, thickness: 0.8 },
  }));
  return { traces, layout, caption: `${data.every} intervals` };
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
    problem.hidden = true;
  } catch (error) {
    Object.assign(problem, { textContent: error.message, hidden: false });
    document.getElementById("caption").textContent = "";
  }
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
