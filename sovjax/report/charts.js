// Draws each figure's data with plotly.js, as it comes into view or goes to the printer.
"use strict";

const MODES = { line: "lines", steps: "lines", dashes: "lines", both: "lines+markers", points: "markers", star: "markers" };
const CIVIDIS = ["#00224e", "#123570", "#3b496c", "#575d6d", "#707173", "#8a8678", "#a59c74", "#c3b369", "#e1cc55", "#fee838"];

// Plotly reads some HTML in a label, and a user's name has to stay text.
const text = (label) => label.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const along = (x) => x.days?.map((day) => new Date(day * 864e5).toISOString().slice(0, 10)) ?? x;

const TRACES = {
  Line: ({ x, y, label, style }, colour) => [{
    x: along(x), y, name: text(label), showlegend: label !== "", mode: MODES[style],
    line: { color: colour, width: 1.5, shape: style === "steps" ? "hv" : "linear", dash: style === "dashes" ? "dash" : "solid" },
    marker: { color: colour, size: { star: 16, points: 7 }[style] ?? 5, symbol: style === "star" ? "star" : "circle" },
    cliponaxis: false,
  }],
  Band: ({ x, low, high, label }) => [low, high].map((y, upper) => ({
    x: along(x), y, name: label, legendgroup: label, showlegend: upper === 1, mode: "lines",
    line: { width: 0 }, fill: upper ? "tonexty" : "none", fillcolor: "rgba(0, 114, 178, 0.25)",
  })),
  Bars: ({ labels, values, colours, texts, whiskers }) => [{
    type: "bar", orientation: "h", x: values, marker: { color: colours }, showlegend: false,
    text: texts, textposition: "outside", cliponaxis: false,
    hovertext: labels.map(text), hoverinfo: "x+text",
    error_x: whiskers ? {
      array: values.map((value, n) => whiskers[1][n] - value),
      arrayminus: values.map((value, n) => value - whiskers[0][n]),
    } : {},
  }],
  Heat: ({ x, y, z, levels, label }) => {
    const share = (level) => (level - levels[0]) / (levels.at(-1) - levels[0]);
    const colour = (n) => CIVIDIS[Math.round((n * (CIVIDIS.length - 1)) / (levels.length - 1))];
    return [{
      type: "heatmap", x, y, z, name: label, zmin: levels[0], zmax: levels.at(-1),
      colorscale: levels.map((level, n) => [share(level), colour(n)]),
      colorbar: { title: { text: label, side: "right" }, thickness: 12 },
    }];
  },
};

function layoutOf({ title, marks, x_label, y_label, x_ticks }, traces) {
  const axis = (label) => ({ title: { text: text(label), standoff: 6 }, automargin: true, gridcolor: "#e6e6e6", zeroline: false });
  const [xaxis, yaxis] = [axis(x_label), axis(y_label)];
  const bars = marks.find((mark) => mark.kind === "Bars");
  if (x_ticks) Object.assign(xaxis, { tickvals: Object.keys(x_ticks).map(Number), ticktext: Object.values(x_ticks) });
  if (bars) Object.assign(yaxis, { tickvals: [...bars.labels.keys()], ticktext: bars.labels.map(text), autorange: "reversed", ticklabelstandoff: 4 });
  const showlegend = traces.filter((trace) => trace.showlegend).length > 1;
  return {
    xaxis, yaxis, showlegend, font: { size: 11, family: "system-ui, sans-serif" },
    title: { text: text(title), x: 0.01, y: 1, yanchor: "top", pad: { t: 6 }, font: { size: 13 } },
    margin: { l: 45, r: bars ? 40 : 12, t: showlegend ? 48 : 28, b: 24 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: marks.every((mark) => mark.x?.days) ? "x unified" : "closest",
  };
}

function draw(figure) {
  figure.classList.add("drawn");
  const { panels, colours } = JSON.parse(figure.querySelector("script").textContent);
  figure.querySelectorAll(".panel").forEach((place, n) => {
    let lines = 0;
    const colourOf = (mark) => mark.colour ?? (mark.kind === "Line" ? colours[lines++ % colours.length] : null);
    const traces = panels[n].marks.flatMap((mark) => TRACES[mark.kind](mark, colourOf(mark)));
    Plotly.newPlot(place, traces, layoutOf(panels[n], traces), { responsive: true, displayModeBar: false });
  });
}

const waiting = () => document.querySelectorAll("figure:not(.drawn)");
const watcher = new IntersectionObserver((seen) => {
  for (const { target, isIntersecting } of seen) {
    if (isIntersecting && !target.classList.contains("drawn")) draw(target);
  }
}, { rootMargin: "600px" });
waiting().forEach((figure) => watcher.observe(figure));
addEventListener("beforeprint", () => waiting().forEach(draw));
matchMedia("print").addEventListener("change", () => {
  document.querySelectorAll(".drawn .panel").forEach((place) => Plotly.relayout(place, { autosize: true }));
});
