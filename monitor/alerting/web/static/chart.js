// One key's losses against its limits, its measures and its tail index. No key goes into the figure,
// since Plotly reads markup in names.

import { contents, isAmount, isRelative, percent } from "./words.js";

const TONES = { info: "#5aa2f0", warning: "#f0b43c", critical: "#ff5c6c" };
const PALETTE = ["#5aa2f0", "#3fb68b", "#c792ea", "#7fd6e8", "#e8a87f", "#8a9bb0"];

const axis = (title, more) => ({
  title: { text: title }, gridcolor: "#1c2837", zerolinecolor: "#33465c", automargin: true, ...more,
});
const legend = (y) => ({ orientation: "h", x: 0, y, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)", itemwidth: 30 });

export function draw(target, series, rows, alerts) {
  const { levels, measures } = contents(series.latest);
  // Ticks that share a time would pile up on one spot.
  const timed = rows.every((row) => row.time) && new Set(rows.map((row) => row.time)).size > rows.length / 2;
  const place = (row) => (timed ? row.time.slice(0, 23).replace(/\+.*/, "") : row.tick);
  const x = rows.map(place);
  const line = (column, name, color, more) => ({
    x, y: rows.map((row) => row[column] ?? null), name, mode: "lines", line: { color, width: 1.2 }, ...more,
  });

  const data = [line("loss", "loss", "#8a9bb0", { line: { color: "#8a9bb0", width: 0.9 } })];
  for (const level of levels) {
    const tone = level >= 0.999 ? "critical" : level >= 0.99 ? "warning" : "info";
    data.push(line(`limit_${level}`, `VaR ${percent(level)}`, TONES[tone]));
  }
  const marked = alerts.filter((alert) => alert.tail === series.tail && alert.estimate == null && alert.tick >= rows[0].tick);
  data.push({
    x: marked.map(place), y: marked.map((alert) => alert.loss), name: "alert", mode: "markers", showlegend: false,
    marker: { size: 9, color: marked.map((alert) => TONES[alert.severity]), line: { color: "#0b1017", width: 1.5 } },
  });
  const highest = levels.at(-1);
  measures.filter(isAmount).forEach((measure, i) => {
    const name = measure.replace(/[<>&]/g, "");
    data.push(line(`${measure}_${highest}`, name, PALETTE[i % PALETTE.length], { yaxis: "y2", legend: "legend2" }));
  });
  data.push(line("gamma", "tail index", "#e3eaf2", { yaxis: "y3", showlegend: false }));

  const share = isRelative(series.kind) ? { tickformat: "~%", hoverformat: ".2%" } : {};
  const narrow = target.clientWidth < 560;
  Plotly.react(target, data, {
    uirevision: `${series.key} ${series.tail}`,
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "system-ui, sans-serif", size: 11, color: "#8a9bb0" },
    margin: { l: 8, r: 8, t: 24, b: 8 },
    legend: legend(1), legend2: legend(narrow ? 0.38 : 0.43),
    xaxis: axis(timed ? "" : "tick", { anchor: "y3", type: timed ? "date" : "linear" }),
    yaxis: axis("loss", { domain: [0.52, 1], ...share }),
    yaxis2: axis(`at ${percent(highest)}`, { domain: [0.18, narrow ? 0.38 : 0.43], ...share }),
    yaxis3: axis("tail index", { domain: [0, 0.13] }),
  }, { responsive: true, displayModeBar: false });
}
