// The list of keys, and how each one stands.

import { $, faint, linkTo, make, show, spread } from "./dom.js";
import { KINDS } from "./glossary.js";
import { amount, badge, contents, count, duration, label, loss, sentenceCase } from "./words.js";

// What a limit that failed is called, by the verdict and its ground.
const FAILURES = {
  too_many: { count: "Too many", calibration: "Model's limit too low", bunches: "Breaches in bunches" },
  too_few: { count: "Too few", calibration: "Model's limit too high" },
};

export function verdict(held) {
  if (held.verdict === "held") return badge("calm", "Held");
  if (held.verdict === "too_early") return faint("Too early to tell");
  return badge(held.verdict === "too_many" ? "warning" : "info", FAILURES[held.verdict][held.ground]);
}

// The figures on which a limit failed, where those are not its count of breaches.
export function evidence(held) {
  if (held.ground === "calibration") return `calibration multiplies it by ${held.calibration.toFixed(2)}`;
  if (held.ground !== "bunches") return null;
  const byChance = expected({ expected: held.expected_repeats });
  return `${held.repeats.toLocaleString("en")} within 5 ticks of another, ${byChance} expected`;
}

export const linkToSeries = ({ key, tail }) => linkTo({ key, tail });

export function expected(held) {
  if (held.expected >= 1000) return amount(held.expected);
  const digits = held.expected < 1 ? 1 : 3;
  return amount(Number(held.expected.toPrecision(digits)));
}

// A value that stands still does not count, so the last tick may take a while.
export function warmup({ tick, warmup_ticks: needed }) {
  const done = Math.min(tick, needed - 1);
  return [make("progress", { max: needed, value: done, "aria-label": "Warm-up" }), ` ${done} of ${needed}`];
}

export function state(series) {
  const { incident, nearness } = series;
  if (series.silent && !incident) return badge("warning", "Silent");
  if (incident) return badge(incident.severity);
  if (series.no_limit) return badge("warning", "No limit");
  if (series.status.includes("warming_up")) return faint("Warming up ", series.warmup_ticks && warmup(series));
  if (nearness === null) return faint("–");
  if (nearness > 1) return badge("info", "Past its limit");
  const share = Math.max(nearness, 0);
  return faint(
    make("progress", { class: "gauge", value: share, "aria-hidden": "true" }),
    ` ${Math.round(100 * share)}% of limit`,
  );
}

function lastTick(series) {
  const { latest } = series;
  const limit = latest[`limit_${contents(latest).levels[0]}`];
  const isGain = latest.loss < 0 && series.kind !== "loss";
  const move = isGain ? `Gain ${loss(latest.loss, series).replace("-", "")}` : `Loss ${loss(latest.loss, series)}`;
  return limit === null ? move : `${move}, limit ${loss(limit, series)}`;
}

function whatHappened({ incident }) {
  const { alert, fall } = incident;
  const handled = incident.acknowledged ? ", acknowledged" : "";
  if (fall && !alert) return `Lost ${loss(fall.loss, fall)} in ${duration(fall.seconds)}${handled}`;
  if (!alert || alert.estimate != null) return sentenceCase(KINDS[incident.kind][0]) + handled;
  return `Lost ${loss(alert.loss, alert)}, limit ${loss(alert.limit, alert)}${handled}`;
}

function record({ held }) {
  const worst = held.find((each) => each.verdict === "too_many") ?? held[0];
  if (!worst?.ticks) return null;
  const text = `${count(worst.breaches, "breach", "breaches")}, ${expected(worst)} expected`;
  if (worst.verdict !== "too_many") return faint(text);
  return worst.ground === "count" ? badge("warning", text) : verdict(worst);
}

export function showKeys(page, cursor, chosen) {
  show(
    "keys",
    page.items.map((series) => {
      const isChosen = series.key === chosen?.key && series.tail === chosen.tail;
      return make(
        "li",
        { "data-id": `${series.tail} ${series.key}`, class: series.open_severity },
        make(
          "a",
          { href: linkToSeries(series), "aria-current": isChosen },
          spread(make("b", {}, label(series)), state(series)),
          make(
            "div",
            { class: !series.incident && "faint" },
            series.incident ? whatHappened(series) : lastTick(series),
          ),
          record(series),
        ),
      );
    }),
  );
  const range = `${cursor + 1}–${cursor + page.items.length} of ${page.total.toLocaleString("en")}`;
  show("shown", page.items.length ? range : "No key matches.");
  $("earlier").disabled = !cursor;
  $("later").disabled = page.next === null;
}
