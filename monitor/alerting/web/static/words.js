// Numbers and names as people read them, and a way to make elements that keeps users' text as text.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

export const isRelative = (kind) => ["price", "return", "log-return"].includes(kind);

export function amount(value, relative) {
  if (value === null || value === undefined) return "–";
  if (relative) return `${Math.abs(value) >= 1e-3 ? (100 * value).toFixed(2) : (100 * value).toPrecision(2)}%`;
  return value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
}

export const percent = (level) => `${+(100 * level).toPrecision(10)}%`;

export const moment = (iso) => iso.slice(0, 19).replace("T", " ").replace(" 00:00:00", "");

export function label({ key, tail, kind }) {
  return tail === (kind === "loss" ? "upper" : "lower") ? key : `${key} (${tail} tail)`;
}

// The levels and the measures that a row of estimates holds. Levels stay text, since they name columns.
export function contents(row) {
  const names = Object.keys(row);
  const levels = names.filter((name) => name.startsWith("limit_")).map((name) => name.slice(6)).sort((a, b) => a - b);
  const ending = `_${levels[0]}`;
  const measures = names.filter((name) => name.endsWith(ending)).map((name) => name.slice(0, -ending.length));
  return { levels, measures: measures.filter((name) => !["limit", "breach", "calibration"].includes(name)) };
}

// A square, a level or a shape is not a share of the position.
export const isAmount = (measure) => !/^(tail_moment|tail_variance|tail_skewness|matching_level)|power=/.test(measure);
