// Lists of incidents, and of what else needs a person: failed deliveries and silences.

import { address, get } from "./api.js";
import { $, button, faint, linkTo, make, show, spread } from "./dom.js";
import { KINDS } from "./glossary.js";
import { rangeOf } from "./range.js";
import { badge, count, moment, recently, sentenceCase } from "./words.js";

const PAGE = 50;

export const linkToIncident = ({ key, id }) => linkTo({ key, incident: id });
export const heading = (incident) =>
  badge(incident.severity, `${sentenceCase(incident.severity)}: ${KINDS[incident.kind][0]}`);

export function standing(incident) {
  const by = (name) => (name ? ` by ${name}` : "");
  return [
    `Opened ${recently(incident.opened)}`,
    incident.kind === "breach" && count(incident.events, "alert"),
    incident.pages > 1 && `escalated ${count(incident.pages - 1, "time")}`,
    incident.acknowledged && `acknowledged${by(incident.acknowledged_by)}`,
    incident.resolved
      ? `resolved ${recently(incident.resolved)}${by(incident.resolved_by)}`
      : incident.silenced_until && `silenced until ${recently(incident.silenced_until)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

export function actionsOn(incident) {
  const about = { incident: incident.id, key: incident.key };
  const toggle = { ...about, id: "toggle" }; // one element, so that it keeps the focus
  return (
    !incident.resolved && [
      incident.acknowledged
        ? button("Un-acknowledge", "unacknowledge", toggle)
        : button("Acknowledge", "acknowledge", toggle),
      button("Resolve", "resolve", about),
      !incident.silenced_until && button("Silence", "silence", about),
    ]
  );
}

function card(incident) {
  return make(
    "li",
    { class: incident.resolved ? "over" : incident.severity, "data-id": incident.id },
    spread(make("a", { href: linkToIncident(incident) }, incident.key), heading(incident)),
    make("p", {}, incident.summary),
    spread(faint(standing(incident)), make("span", { class: "actions" }, actionsOn(incident))),
  );
}

// `incidents` come gravest first.
export function showOpen(incidents, status, search) {
  const unshown = search ? 0 : Object.values(status.open_incidents).reduce((a, b) => a + b) - incidents.length;
  show(
    "incidents",
    incidents.map(card),
    !incidents.length && make("li", { class: "calm" }, badge("calm", search ? "None open that match." : "None open.")),
    unshown > 0 && make("li", {}, make("a", { href: "#page=incidents" }, `and ${unshown.toLocaleString("en")} more`)),
  );
}

export function showUndelivered(notifications) {
  show(
    "deliveries",
    notifications
      .filter((each) => each.error)
      .map((each) =>
        make(
          "li",
          { class: "critical", "data-id": each.id },
          badge("critical", each.state === "failed" ? "Not delivered" : "Still trying to deliver"),
          make("p", {}, each.title),
          spread(faint(`${each.receiver}: ${each.error}`), button("Retry", "retry", { notification: each.id })),
        ),
      ),
  );
}

export function showSilences(silences) {
  const card = (each) => {
    const isToCome = new Date(each.starts) > Date.now();
    const minute = (iso) => moment(iso).slice(0, 16);
    return make(
      "li",
      { "data-id": each.id },
      make(
        "p",
        {},
        `${isToCome ? "To be silenced" : "Silenced"}: ${each.pattern}${each.comment ? ` (${each.comment})` : ""}`,
      ),
      spread(
        faint(
          `${isToCome ? `from ${minute(each.starts)} ` : ""}until ${minute(each.expires)} UTC${each.by ? `, by ${each.by}` : ""}`,
        ),
        button(isToCome ? "Call off" : "End", "end-silence", { silence: each.id }),
      ),
    );
  };
  show("silences", silences.map(card));
}

// The cursors of the pages that lead to the one shown, and of the next.
let trail = [];
let next = null;
let lastFilter;

export function turnPage(isOlder) {
  trail = isOlder ? [...trail, next] : trail.slice(0, -1);
}

export async function showPast(search, isCurrent) {
  const form = $("past-filter");
  const { state, severity } = form.elements;
  const filter = JSON.stringify([search, ...new FormData(form).values()]);
  if (filter !== lastFilter) {
    trail = [];
    lastFilter = filter;
  }
  const wanted = { search, state: state.value, severity: severity.value, ...rangeOf(form, Date.now()) };
  const page = await get("incidents", { ...wanted, cursor: trail.at(-1), limit: PAGE });
  if (!isCurrent()) return;
  next = page.next;
  $("export-incidents").href = address("incidents.csv", wanted);
  $("newer").disabled = !trail.length;
  $("older").disabled = next === null;
  show("past", page.items.map(card), !page.items.length && make("li", {}, "No incident matches."));
}
