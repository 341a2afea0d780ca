// One incident: what happened, its chart, what to do, and its timeline.

import { address, get, list } from "./api.js";
import { holdings } from "./books.js";
import { alertsFilter, draw } from "./chart.js";
import { $, button, faint, linkTo, make, show } from "./dom.js";
import { KINDS } from "./glossary.js";
import { actionsOn, heading, standing } from "./incidents.js";
import { badge, count, recently } from "./words.js";

const EVENTS = {
  alert: "Alert",
  opened: "Opened",
  escalated: "Escalated",
  acknowledged: "Acknowledged",
  unacknowledged: "Un-acknowledged",
  note: "Note",
  resolved: "Resolved",
};
const DELIVERIES = { delivered: "Sent to", pending: "Being sent to", failed: "Not delivered to" };
let drawn;

function entry(event, place, timeline) {
  const what = event.event === "notification" ? `${DELIVERIES[event.state]} ${event.receiver}` : EVENTS[event.event];
  const isRepeated = event.text === timeline[place - 1]?.text && event.event !== "note";
  const text =
    event.by && event.event === "resolved" ? event.text.slice(`Resolved by ${event.by}.`.length) : event.text;
  return make(
    "li",
    { class: event.severity },
    make(
      "div",
      {},
      make("time", { class: "faint", datetime: event.time }, recently(event.time)),
      " ",
      make("b", {}, what, event.by && ` by ${event.by}`),
      " ",
      event.severity && badge(event.severity),
    ),
    !isRepeated && text && make("p", {}, text),
    event.error && faint(event.error),
  );
}

async function find({ incident: id, key }) {
  try {
    const incident = await get(`incidents/${encodeURIComponent(id)}`);
    // A new database gives the same numbers again.
    return !key || incident.key === key ? incident : null;
  } catch (error) {
    if ([404, 422].includes(error.status)) return null;
    throw error;
  }
}

async function chart(incident, isCurrent) {
  const { items: rows, ...unit } = await get(`incidents/${incident.id}/history`);
  const contents = JSON.stringify([incident.id, incident.events, rows.length, rows.at(-1)]);
  if (contents === drawn) return;
  const last = [rows.at(-1)?.time, incident.alert?.time].filter(Boolean).sort().at(-1);
  const until = last && new Date(new Date(last).getTime() + 1).toISOString();
  const alerts = rows.length ? await list("alerts", alertsFilter(incident.key, rows, until)) : [];
  if (!isCurrent()) return;
  drawn = contents;
  $("incident-chart").hidden = !rows.length;
  show(
    "incident-caption",
    rows.length ? "The ticks around it. Losses point up. Times are in UTC." : "No ticks are kept from that time.",
  );
  const near = alerts.filter((alert) => alert.tick <= Math.max(rows.at(-1).tick, incident.alert?.tick ?? 0));
  if (rows.length) draw($("incident-chart"), { unit, rows, alerts: near, subject: `${incident.id}` });
}

export async function showIncident(wanted, status, isCurrent) {
  const incident = await find(wanted);
  const names = incident ? [incident.key, ...Object.keys(incident.alert?.books ?? {})] : [];
  const books = names.some((name) => status.books.includes(name)) ? await list("books") : [];
  if (!isCurrent()) return;
  $("incident-figures").hidden = !incident;
  $("incident-story").hidden = !incident;
  if (!incident) {
    show("incident-title", "There is no such incident");
    show(
      "incident-facts",
      make(
        "p",
        {},
        "It may have ended longer ago than incidents are kept. ",
        wanted.key && make("a", { href: linkTo({ key: wanted.key }) }, `See ${wanted.key} as it is now.`),
      ),
    );
    return;
  }
  const { id, key, timeline } = incident;
  const unlisted =
    incident.kind === "breach" ? incident.events - timeline.filter((each) => each.event === "alert").length : 0;
  show("incident-title", key);
  show(
    "incident-facts",
    make("p", {}, heading(incident), " ", incident.resolved && badge("calm", "Resolved")),
    make("p", { class: "lead" }, incident.summary),
    make("p", {}, incident.resolved ? incident.resolution : KINDS[incident.kind][1]),
    faint(standing(incident)),
    make(
      "div",
      { class: "actions" },
      actionsOn(incident),
      button("Add a note", "note", { incident: id, key }),
      incident.kind !== "broad_fall" && make("a", { href: linkTo({ key, tail: incident.fall?.tail }) }, "See it now"),
      incident.episode && make("a", { href: linkTo({ episode: incident.episode }) }, "See its episode"),
    ),
  );
  show(
    "incident-books",
    books
      .filter((book) => names.includes(book.name))
      .map((book) => [
        book.name !== key &&
          make("p", {}, "Held in ", make("a", { href: linkTo({ key: book.name }) }, book.name), ". As it stands now:"),
        holdings(book),
      ]),
  );
  show(
    "timeline",
    unlisted > 0 &&
      make(
        "li",
        {},
        make("a", { href: address("alerts.csv", { incident: id }) }, `${count(unlisted, "earlier alert")}: export all`),
      ),
    timeline.map(entry),
  );
  await chart(incident, isCurrent);
}
