// Numbers and names as people read them. monitor/words/wording.py does the same for the terminal and for pages.

import { make } from "./dom.js";
import { MEASURES, OWN_MEASURE } from "./glossary.js";

export const SIGNS = { critical: "▲", warning: "◆", info: "●", calm: "✓" };

export const isRelative = ({ kind }) => ["price", "return", "log-return"].includes(kind);
const isLogarithmic = ({ kind }) => ["price", "log-return"].includes(kind);
const isKnown = (value) => value !== null && value !== undefined;

// A log loss as the move itself: a halving is 0.5. `unit` is anything with a kind and a tail.
export function real(value, unit) {
  if (!isKnown(value) || !isLogarithmic(unit)) return value ?? null;
  return unit.tail === "upper" ? Math.expm1(value) : -Math.expm1(-value);
}

export function amount(value) {
  if (!isKnown(value)) return "–";
  if (value && !(Math.abs(value) > 1e-6 && Math.abs(value) < 1e15)) return value.toPrecision(3);
  return (value + 0).toLocaleString(
    "en",
    Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 },
  );
}

const share = (value) =>
  `${Math.abs(value) >= 1e-3 ? (100 * value).toFixed(2) : Number((100 * value).toPrecision(3))}%`;

export const loss = (value, unit) => (isKnown(value) && isRelative(unit) ? share(real(value, unit)) : amount(value));

// A square, a level or a shape has a unit of its own; a spread is no move of the price.
const hasOwnUnit = (measure) =>
  /^(tail_variance|tail_skewness|matching_level)|^tail_moment(?!.*power)|power=(?!1(\.0*)?(,|:|$))/.test(measure);
export const isLossLevel = (measure) => !hasOwnUnit(measure) && !/^(tgv|stop_loss)/.test(measure);

export function estimate(value, measure, unit) {
  if (isLossLevel(measure)) return loss(value, unit);
  if (!isKnown(value) || hasOwnUnit(measure) || !isRelative(unit)) return amount(value);
  return share(value) + (isLogarithmic(unit) ? " (log)" : "");
}

// Its plain name, and what it means.
export function term(measure) {
  const name = /^cvar\s*\+/.test(measure) ? "gini_shortfall" : measure.split(":")[0].trim();
  return Object.hasOwn(MEASURES, name) ? MEASURES[name] : OWN_MEASURE;
}

export const fallen = (share) => `${share >= 0.01 ? (100 * share).toFixed(1) : Number((100 * share).toPrecision(2))}%`;

export function duration(seconds) {
  const units = Object.entries({ day: 86400, hour: 3600, minute: 60 });
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return seconds < 1 ? "under a second" : count(Math.round(seconds / size), unit);
}

export const percent = (level) => `${Number((100 * level).toPrecision(10))}%`;
export const count = (number, noun, plural = `${noun}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
export const sentenceCase = (text) => text[0].toUpperCase() + text.slice(1);

export const moment = (iso) => iso.slice(0, 19).replace("T", " ").replace(" 00:00:00", "");
// Without the date, if that is today's.
export const recently = (iso) => moment(iso).replace(`${new Date().toISOString().slice(0, 10)} `, "");

export const isUsualTail = ({ tail, kind }) => tail === (kind === "loss" ? "upper" : "lower");
export const label = (series) => (isUsualTail(series) ? series.key : `${series.key} (${series.tail} tail)`);

export const badge = (tone, text = sentenceCase(tone)) =>
  make("span", { class: `badge ${tone}` }, make("span", { "aria-hidden": "true" }, `${SIGNS[tone]} `), text);

// The levels and the measures that a row of estimates holds. Levels stay text, since they name columns.
export function contents(row) {
  const names = Object.keys(row);
  const levels = names
    .filter((name) => name.startsWith("limit_"))
    .map((name) => name.slice(6))
    .sort((a, b) => a - b);
  const ending = `_${levels[0]}`;
  const measures = names.filter((name) => name.endsWith(ending)).map((name) => name.slice(0, -ending.length));
  return {
    levels,
    measures: measures.filter((name) => !["limit", "breach", "calibration", "judged", "breaches", "repeats"].includes(name)),
  };
}
