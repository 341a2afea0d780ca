// One key: its horizons, its chart, whether its limits have held, and its measures.

import { address, get, list } from "./api.js";
import { holdings } from "./books.js";
import { alertsFilter, draw } from "./chart.js";
import { $, button, faint, make, number, show, table } from "./dom.js";
import { linkToIncident } from "./incidents.js";
import { evidence, expected, linkToSeries, state, verdict, warmup } from "./keys.js";
import { rangeOf } from "./range.js";
import { badge, contents, count, estimate, label, loss, moment, percent, term } from "./words.js";

const USUAL_ROWS = 500;
const MOST_ROWS = 5000;
const MILLISECONDS_PER_ROW = 2;
let drawn = {};

function notices(series) {
  const { incident } = series;
  const notice = (tone, ...children) => make("p", { class: `notice ${tone}` }, children);
  return [
    incident &&
      notice(
        incident.severity,
        badge(incident.severity),
        ` ${incident.summary} `,
        make("a", { href: linkToIncident(incident) }, "Open the incident"),
      ),
    series.silent && notice("warning", badge("warning", "Silent."), " Its ticks have stopped, so these figures are old."),
    series.no_limit && notice("warning", badge("warning", "No limit, and so no alert."), ` ${series.no_limit}`),
    series.warmup_ticks &&
      notice(
        "info",
        "Warming up: ",
        warmup(series),
        " ticks. It has no limit until then; sending its history skips the wait.",
      ),
  ];
}

function horizons(family, chosen) {
  const name = (series) =>
    label({ ...series, key: series.key.match(/@([\d.]+ ?[a-z]+)$/)?.[1].concat(" bars") ?? "Each tick" });
  const row = (series) => {
    const {
      latest,
      held: [held],
    } = series;
    const { levels } = contents(latest);
    return make(
      "tr",
      { "data-id": `${series.tail} ${series.key}` },
      make(
        "td",
        { class: "prose" },
        make("a", { href: linkToSeries(series), "aria-current": series === chosen }, name(series)),
      ),
      make("td", {}, state(series)),
      number(loss(latest.loss, series)),
      number(loss(latest[`limit_${levels[0]}`], series)),
      number(held?.ticks ? `${held.breaches.toLocaleString("en")} / ${expected(held)}` : "–"),
    );
  };
  return (
    family.length > 1 && table(["Horizon", "State", "#Last loss", "#Limit", "#Breaches / expected"], family.map(row))
  );
}

function record({ held }) {
  const rows = held.map((each) =>
    make(
      "tr",
      {},
      make(
        "td",
        { class: "prose" },
        `${percent(each.level)} VaR`,
        make("div", { class: "faint" }, `should break ${each.promised}`),
      ),
      number(each.breaches.toLocaleString("en")),
      number(expected(each)),
      make("td", { class: "prose" }, verdict(each), evidence(each) && make("div", { class: "faint" }, evidence(each))),
    ),
  );
  return (
    held[0]?.ticks > 0 && [
      make("h3", {}, `Have its limits held? Over ${count(held[0].ticks, "tick")}`),
      table(["Limit", "#Breaches", "#Expected", "Verdict"], rows),
    ]
  );
}

function measures(series) {
  const { latest } = series;
  const { levels, measures: all } = contents(latest);
  const rows = all.map((measure) =>
    make(
      "tr",
      {},
      make(
        "td",
        { class: "prose" },
        term(measure)[0],
        " ",
        faint(measure),
        make("div", { class: "faint" }, term(measure)[1]),
      ),
      levels.map((level) => number(estimate(latest[`${measure}_${level}`], measure, series))),
    ),
  );
  const index =
    latest.gamma !== null &&
    `The tail index is ${latest.gamma.toFixed(2)}; the higher it is, the wilder the largest losses.`;
  return [
    make("h3", {}, "Levels for the next tick"),
    table(["Measure", ...levels.map((level) => `#${percent(level)}`)], rows),
    [index, ...series.status_in_words].filter(Boolean).map((text) => make("p", { class: "faint" }, text)),
  ];
}

async function rowsIn({ key, tail }, range, most) {
  let rows = [];
  let cursor;
  do {
    const page = await get("history", { key, tail, ...range, cursor, limit: Math.min(most - rows.length, 1000) });
    rows = [...page.items, ...rows];
    cursor = page.next;
  } while (cursor && rows.length < most);
  return { rows, isCut: Boolean(cursor) };
}

async function chart(series, isCurrent) {
  const form = $("range");
  const { key, tail, latest } = series;
  const { span, beneath } = form.elements;
  const { levels, measures: all } = contents(latest);
  const before = beneath.value;
  const option = (value, text) => make("option", { value, "data-id": value }, text);
  show(
    "beneath",
    all.map((measure) => option(measure, `${term(measure)[0]} at ${percent(levels[0])}`)),
    option("gamma", "Tail index"),
  );
  if (before !== beneath.value && all.includes("cvar")) beneath.value = "cvar";

  const range = rangeOf(form, latest.time);
  const subject = JSON.stringify([key, tail, ...new FormData(form).values()]);
  $("export-history").href = address("history.csv", { key, tail, ...range });
  $("export-alerts").href = address("alerts.csv", { key, ...range });
  const hasNews = drawn.tick !== series.tick || drawn.incident !== series.incident?.events;
  if (drawn.subject === subject && !(hasNews && Date.now() >= drawn.due)) return;

  const { rows, isCut } = await rowsIn(series, range, span.value === "latest" ? USUAL_ROWS : MOST_ROWS);
  const alerts = rows.length ? await list("alerts", alertsFilter(key, rows, range.until)) : [];
  if (!isCurrent()) return;
  drawn = {
    subject,
    tick: series.tick,
    incident: series.incident?.events,
    due: Date.now() + MILLISECONDS_PER_ROW * (rows.length - USUAL_ROWS),
  };
  $("chart").hidden = rows.length < 2;
  if (!rows.length) return show("caption", "No ticks are kept from this range. Its alerts can still be exported.");
  if (rows.length < 2) return show("caption", "There is only one loss to draw.");
  draw($("chart"), { unit: series, rows, alerts, beneath: series.warmup_ticks ? null : beneath.value, subject });
  const from = rows[0].time ? `${moment(rows[0].time)} UTC` : `tick ${rows[0].tick}`;
  const extent = isCut ? "" : " Nothing earlier in this range is kept.";
  show(
    "caption",
    `${count(rows.length, "row")} from ${from}.${extent} Losses point up. A hollow mark is an alert that paged nobody.`,
  );
}

// `family` is the key's tails and horizons.
export async function showDetail(family, chosen, wanted, status, isCurrent) {
  $("figures").hidden = !chosen;
  if (!chosen) {
    show("title", wanted ? `There is no key “${wanted.key}”` : "No key is chosen");
    show("subtitle", wanted && "It has sent no tick, or has been retired. Check the spelling, or use the search.");
    for (const id of ["notices", "key-actions"]) show(id);
    return;
  }
  const book = status.books.includes(chosen.key) && (await list("books")).find((each) => each.name === chosen.key);
  if (!isCurrent()) return;
  show("title", label(chosen));
  show(
    "subtitle",
    `${book ? "A book, in money. " : ""}Tick ${chosen.tick.toLocaleString("en")}`,
    chosen.latest.time && `, at ${moment(chosen.latest.time)} UTC`,
  );
  show("key-actions", button("Silence", "silence", { key: chosen.key }));
  show("notices", notices(chosen));
  show("horizons", horizons(family, chosen));
  show("tables", book && holdings(book), record(chosen), measures(chosen));
  await chart(chosen, isCurrent);
}
