// Draws each figure with plotly.js as it comes into view, from the data that rendering.py wrote.
"use strict";

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const COLOURS = document.querySelector("main").dataset.colours.split(" ");
const CIVIDIS = ["#00224e", "#123570", "#3b496c", "#575d6d", "#707173", "#8a8678", "#a59c74", "#c3b369", "#e1cc55", "#fee838"];
const MODES = { line: "lines", steps: "lines", dashes: "lines", both: "lines+markers", points: "markers", star: "markers" };
const DASHES = ["solid", "dot", "dashdot"]; // for more countries than colours
const DOUBLE_CLICK = 500; // milliseconds
const CONFIG = { responsive: true, doubleClickDelay: DOUBLE_CLICK, displaylogo: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };

function decoded(text) {
  const values = [];
  let [level, code, weight] = [0, 0, 1];
  for (const letter of text) {
    const group = ALPHABET.indexOf(letter);
    code += (group % 32) * weight;
    weight *= 32;
    if (group > 31) continue;
    values.push(code === 0 ? null : (level += code % 2 ? (code - 1) / 2 : -code / 2));
    [code, weight] = [0, 1];
  }
  return values;
}

function unpacked(value, pool) {
  if (Array.isArray(value)) return value.map((part) => unpacked(part, pool));
  if (value === null || typeof value !== "object") return value;
  if ("days" in value) return decoded(pool[value.days]).map((day) => new Date(day * 864e5).toISOString().slice(0, 10));
  if ("steps" in value) return decoded(pool[value.steps]).map((x) => x && x / value.scale);
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, unpacked(part, pool)]));
}

// An element that holds figures and their data. Its `data-date` is the date that the reader chose,
// and the `lines` of an overlay are the countries.
const holderOf = (figure) => figure.parentElement;
const opened = new WeakMap();

function chartsIn(holder) {
  if (!opened.has(holder)) {
    const { charts, pool } = JSON.parse(holder.querySelector(":scope > script").textContent);
    opened.set(holder, unpacked(charts, pool));
  }
  return opened.get(holder);
}

// Plotly reads some HTML and TeX in a label, and a user's name has to stay text.
const text = (label) => label.replace(/[&<>$]/g, (sign) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;", $: "&#36;" })[sign]);
const isHistory = (mark) => typeof mark.x?.[0] === "string";

const TRACES = {
  Line: ({ x, y, label, style, dash = "solid" }, colour) => [{
    x, y, name: text(label), showlegend: label !== "", mode: MODES[style], connectgaps: !isHistory({ x }),
    line: { color: colour, width: 1.5, shape: style === "steps" ? "hv" : "linear", dash: style === "dashes" ? "dash" : dash },
    marker: { color: colour, size: { star: 16, points: 7 }[style] ?? 5, symbol: style === "star" ? "star" : "circle" },
    cliponaxis: false,
  }],
  Band: ({ x, low, high, label }, colour) => [low, high].map((y, upper) => ({
    x, y, name: label, legendgroup: label + colour, showlegend: upper === 1 && label !== "", mode: "lines",
    hovertemplate: `${upper ? "high" : "low"}: %{y}<extra></extra>`,
    line: { width: 0, color: colour }, fill: upper ? "tonexty" : "none", fillcolor: `${colour}33`,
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

const isKnown = (value) => value !== null;

// The subplot on that date, or else on its last. If it is empty then, `earlier` is the last date on which it is not.
function onDate(subplot, date) {
  if (!subplot.dates) return subplot;
  const n = date ? subplot.dates.indexOf(date) : subplot.dates.length - 1;
  const marksOn = (n) => subplot.marks.map((mark) => ({ ...mark, y: mark.y.map((column) => column[n]) })).filter(({ y }) => y.some(isKnown));
  const marks = marksOn(n);
  const earlier = marks.length ? null : subplot.dates.slice(0, n).findLast((_, k) => marksOn(k).length);
  return { ...subplot, title: `${subplot.title}, ${subplot.dates[n]}`, marks, earlier };
}

// The subplot with only the lines of these names. A name's place in the list gives its colour.
function overlaid(subplot, names) {
  const marks = subplot.marks.filter(({ label }) => names.includes(label)).map((mark) => {
    const n = names.indexOf(mark.label);
    const dash = DASHES[Math.floor(n / COLOURS.length) % DASHES.length];
    return { ...mark, label: mark.label.slice(0, 30), colour: COLOURS[n % COLOURS.length], dash };
  });
  const if_empty = names.some(Boolean) ? "These countries have no such quotes." : "Tick the countries to compare.";
  return { ...subplot, marks, if_empty, isOverlay: true };
}

const choose = (holder, date) => holder.dispatchEvent(new CustomEvent("choose", { detail: date }));

function explainEmpty(note, { marks, if_empty, earlier }, holder) {
  note.hidden = marks.length > 0;
  note.textContent = note.hidden ? "" : if_empty;
  if (!earlier) return;
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: `Go back to ${earlier}` });
  button.addEventListener("click", () => {
    choose(holder, earlier);
    holder.querySelector(".chooser input").focus({ preventScroll: true }); // since the button has gone
  });
  note.append(button);
}

// One click of a mouse chooses a date. A double click resets the zoom, and a tap only shows the values.
function chooseByClick(place, holder) {
  let pending;
  let isMouse = false;
  let lastPress = -Infinity;
  let isSecondPress = false;
  place.addEventListener("pointerdown", ({ pointerType, timeStamp }) => {
    clearTimeout(pending);
    isMouse = pointerType === "mouse";
    isSecondPress = timeStamp - lastPress < DOUBLE_CLICK;
    lastPress = timeStamp;
  }, { capture: true });
  place.on("plotly_click", ({ points }) => {
    if (isMouse && !isSecondPress) pending = setTimeout(choose, DOUBLE_CLICK, holder, points[0].x);
  });
}

function layoutOf({ marks, x_label, y_label, x_ticks, isOverlay }, traces) {
  const axis = (label) => ({ title: { text: text(label), standoff: 6 }, automargin: true, gridcolor: "#e6e6e6", zeroline: false, separatethousands: true });
  const [xaxis, yaxis] = [axis(x_label), { ...axis(y_label), hoverformat: ",.5~r" }];
  const bars = marks.find((mark) => mark.kind === "Bars");
  if (marks.every(isHistory)) xaxis.hoverformat = "%Y-%m-%d";
  if (x_ticks) Object.assign(xaxis, { tickvals: Object.keys(x_ticks).map(Number), ticktext: Object.values(x_ticks).map((x) => x.replace(" ", "<br>")), tickangle: 0 });
  if (bars) Object.assign(yaxis, { tickvals: [...bars.labels.keys()], ticktext: bars.labels.map(text), autorange: "reversed", ticklabelstandoff: 4 });
  const showlegend = isOverlay || traces.filter((trace) => trace.showlegend).length > 1;
  return {
    xaxis, yaxis, showlegend, font: { size: 11, family: "system-ui, sans-serif" },
    margin: { l: 48, r: bars ? 44 : 14, t: 8, b: 24 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: marks.every((mark) => mark.kind === "Band" || mark.style?.match(/line|both|dashes/) || isHistory(mark)) ? "x unified" : "closest",
    hoverlabel: { namelength: -1 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger has to scroll the page
  };
}

function draw(figure, onlyDated = false) {
  const holder = holderOf(figure);
  figure.querySelectorAll(".plot").forEach((place, n) => {
    const whole = chartsIn(holder)[figure.dataset.chart][n];
    if (onlyDated && !whole.dates) return;
    const subplot = holder.lines ? overlaid(whole, holder.lines) : onDate(whole, holder.dataset.date);
    let lines = 0;
    const colourOf = (mark) => mark.colour ?? (mark.kind === "Line" ? COLOURS[lines++ % COLOURS.length] : null);
    const traces = subplot.marks.flatMap((mark) => TRACES[mark.kind](mark, colourOf(mark)));
    place.previousElementSibling.textContent = subplot.title;
    Plotly.react(place, traces, layoutOf(subplot, traces), CONFIG);
    explainEmpty(place.nextElementSibling, subplot, holder);
    if (!figure.classList.contains("drawn") && whole.marks.every(isHistory)) chooseByClick(place, holder);
  });
  figure.classList.add("drawn");
}

const shown = (selector) => [...document.querySelectorAll(selector)].filter((each) => each.offsetParent);
const watcher = new IntersectionObserver((seen) => {
  for (const { target, isIntersecting } of seen) {
    if (isIntersecting && !target.classList.contains("drawn")) draw(target);
  }
}, { rootMargin: "600px" });
document.querySelectorAll("figure").forEach((figure) => watcher.observe(figure));

const drawAllShown = () => shown("figure:not(.drawn)").forEach((figure) => draw(figure));
const refit = () => shown(".drawn .plot").forEach((place) => Plotly.relayout(place, { autosize: true }));
addEventListener("beforeprint", drawAllShown);
matchMedia("print").addEventListener("change", refit);
