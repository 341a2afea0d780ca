// One series' losses against its limits. No key goes into the figure, since Plotly reads markup in names.

import { fitSpikes } from "./scale.js";
import { contents, isLossLevel, isRelative, percent, real, term } from "./words.js";

const TONES = { info: "#5aa2f0", warning: "#f0b43c", critical: "#ff7480" };
const SHAPES = { info: "circle", warning: "diamond", critical: "triangle-up" };
const DASHES = { info: "dash", warning: "dot", critical: "solid" };
const FAINT = "#9aabc0";

const axis = (title, more) => ({
  title: { text: title },
  gridcolor: "#1c2837",
  zerolinecolor: "#33465c",
  automargin: true,
  ...more,
});

function toneOf(level) {
  if (level >= 0.999) return "critical";
  return level >= 0.99 ? "warning" : "info";
}

// Return a typical limit. It is rounded, so that the scale does not shift with every tick.
// The lower limits are the ones from before a crash.
function usualLimit(limits) {
  const known = limits.filter((limit) => limit > 0).sort((a, b) => a - b);
  return Number((known[Math.floor(known.length / 4)] ?? 0).toPrecision(1));
}

// `beneath` is a measure, "gamma" or nothing. The zoom is kept for as long as `subject` stays the same.
export function draw(target, { unit, rows, alerts, beneath, subject }) {
  const { levels } = contents(rows.at(-1));
  // Ticks that share a time would pile up on one spot.
  const timed = rows.every((row) => row.time) && new Set(rows.map((row) => row.time)).size > rows.length / 2;
  const place = (row) => (timed ? row.time?.slice(0, 23).replace(/\+.*/, "") : row.tick);
  const x = rows.map(place);
  const moves = (column, among = rows) => among.map((row) => real(row[column], unit));

  const data = [{ x, y: moves("loss"), name: "loss", mode: "lines", line: { color: FAINT, width: 1 } }];
  for (const level of levels) {
    const tone = toneOf(level);
    const line = { color: TONES[tone], dash: DASHES[tone], width: 1.4 };
    data.push({ x, y: moves(`limit_${level}`), name: `${percent(level)} VaR`, mode: "lines", line });
  }
  const marked = alerts.filter(
    (alert) => alert.tail === unit.tail && alert.estimate == null && alert.tick >= rows[0].tick,
  );
  for (const [severity, symbol] of Object.entries(SHAPES)) {
    const own = marked.filter((alert) => alert.severity === severity);
    const symbols = own.map((alert) => (alert.incident === null ? `${symbol}-open` : symbol));
    const marker = {
      size: own.map((alert) => (alert.incident === null ? 7 : 12)),
      symbol: symbols,
      color: TONES[severity],
      opacity: 1,
    };
    if (own.length) {
      data.push({ x: own.map(place), y: moves("loss", own), name: `${severity} alert`, mode: "markers", marker });
    }
  }
  const yaxis = axis("loss", { domain: [beneath ? 0.3 : 0, 1] });
  fitSpikes(data, yaxis, usualLimit(data[1]?.y ?? []), isRelative(unit));

  const lower = {};
  if (beneath) {
    const isMove = beneath !== "gamma" && isLossLevel(beneath);
    const column = beneath === "gamma" ? beneath : `${beneath}_${levels[0]}`;
    const y = isMove ? moves(column) : rows.map((row) => row[column] ?? null);
    const name = beneath === "gamma" ? "Tail index" : term(beneath)[0];
    data.push({ x, y, name, mode: "lines", line: { color: TONES.info, width: 1.4 }, yaxis: "y2", showlegend: false });
    const asShare = isMove && isRelative(unit) ? { tickformat: "~%", hoverformat: ".2%" } : {};
    lower.yaxis2 = axis(beneath === "gamma" ? "tail index" : `at ${percent(levels[0])}`, {
      domain: [0, 0.22],
      ...asShare,
    });
  }
  Plotly.react(
    target,
    data,
    {
      uirevision: subject,
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: "system-ui, sans-serif", size: 11, color: FAINT },
      margin: { l: 4, r: 4, t: 24, b: 4 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis(timed ? "" : "tick", { anchor: beneath ? "y2" : "y", type: timed ? "date" : "linear" }),
      yaxis,
      ...lower,
    },
    { responsive: true, displayModeBar: false },
  );
}

// The alerts that belong on a chart of these rows.
export const alertsFilter = (key, rows, until) => ({ key, since: rows[0].time, until, limit: 1000 });
