"use strict";
// Draws the figures that Python has described. A trace's `rows` are rows of a table, which
// hovering names.

const MOST_HOVER_LINES = 16;
const IS_TOUCHED = matchMedia("(pointer: coarse)").matches;
const PLOT_OPTIONS = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
};

// Plotly reads tags in any text.
function escaped(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function shortened(text, most) {
  return text.length > most ? text.slice(0, most) + "…" : text;
}

function hoverText(columns, row) {
  const [number, state, ...others] = columns;
  const lines = others
    .filter((column) => !column.isQuiet && column.values[row] !== null)
    .map((column) => shortened(`${column.name} = ${cellOf(column, row)} ${column.unit ?? ""}`.trimEnd(), 70));
  if (lines.length > MOST_HOVER_LINES) lines.splice(MOST_HOVER_LINES, Infinity, "…");
  const title = `<b>${number.name} ${number.values[row]}: ${cellOf(state, row)}</b>`;
  return [title, ...lines.map(escaped)].join("<br>");
}

function withHoverTexts(trace, columns, known) {
  if (!trace.rows) return { showlegend: false, ...trace };
  const hovertext = trace.rows.map((row) => (known[row] ??= hoverText(columns, row)));
  return { showlegend: false, ...trace, hovertext, hoverinfo: "text" };
}

const DARK = matchMedia("(prefers-color-scheme: dark)");
// The figures come in colours for a white page. These are the ones that a dark page needs instead.
const ON_DARK = {
  "#0072B2": "#56B4E9",
  "#B3001B": "#FF6B7A",
  "#000000": "#E4E9EE",
  "#1f2933": "#E4E9EE",
  "#eef1f4": "#2A333D",
  "#52606D": "#9AA5B1",
  black: "#E4E9EE",
  white: "#151B21",
  "rgba(255,255,255,0.75)": "rgba(21,27,33,0.75)",
  "rgba(0,114,178,0.5)": "rgba(86,180,233,0.6)",
  "rgba(0,114,178,0.3)": "rgba(86,180,233,0.4)",
  "rgba(0,114,178,0.15)": "rgba(86,180,233,0.2)",
};

// Return a copy of a trace or a layout in the colours of the reader's theme.
function themed(part) {
  if (!DARK.matches || part?.constructor !== Object) return part;
  const converted = (key, value) => {
    if (key.endsWith("color")) return ON_DARK[value] ?? value;
    return key === "annotations" ? value.map(themed) : themed(value);
  };
  return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, converted(key, value)]));
}

function styledAxis(axis) {
  const title = { ...axis.title, standoff: 6 };
  const shared = { gridcolor: "#eef1f4", showline: true, linecolor: "#9aa5b1", zeroline: false };
  const ticks = axis.type === "log" ? { tickformat: "~g", nticks: 5 } : { tickformat: ",.9~g" };
  return { ...shared, ...ticks, automargin: true, ticklabeloverflow: "allow", ...axis, title };
}

function drawPlot(element, figure, tables, known) {
  const texts = (known[figure.table] ??= []);
  const traces = figure.data.map((trace) => withHoverTexts(trace, tables[figure.table], texts));
  const layout = {
    // The buttons stand in the right margin, where they hide no dot.
    margin: { l: 10, r: 26, t: 10, b: 10 },
    modebar: { orientation: "v", bgcolor: "rgba(0,0,0,0)", color: "#9aa5b1", activecolor: "#52606D" },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1f2933" },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", bordercolor: "#9aa5b1", font: { color: "#1f2933" }, align: "left" },
    showlegend: traces.some((trace) => trace.showlegend),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    // A finger that drags must scroll the page.
    dragmode: IS_TOUCHED ? false : "zoom",
    // The reader's zoom stays for as long as the plot shows the same thing.
    uirevision: figure.layout.xaxis.title.text + figure.layout.yaxis.type,
    ...figure.layout,
    xaxis: styledAxis(figure.layout.xaxis),
    yaxis: styledAxis(figure.layout.yaxis),
  };
  return Plotly.react(element, traces.map(themed), themed(layout), PLOT_OPTIONS);
}
