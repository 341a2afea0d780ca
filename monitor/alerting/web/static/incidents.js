// Lists of incidents and episodes, and of what else needs a person: failed deliveries and silences.

import { address, get } from "./api.js";
import { $, button, faint, linkTo, make, show, spread } from "./dom.js";
import { KINDS } from "./glossary.js";
import { rangeOf } from "./range.js";
import { badge, count, moment, recently, sentenceCase } from "./words.js";

const PAGE = 20;
const MOST_UNDELIVERED = 5;

export const linkToIncident = ({ key, id }) => linkTo({ key, incident: id });
export const heading = (incident) =>
  badge(incident.severity, `${sentenceCase(incident.severity)}: ${KINDS[incident.kind][0]}`);

// It serves for an episode too.
export function standing(incident) {
  const by = (name) => (name ? ` by ${name}` : "");
  return [
    `Opened ${recently(incident.opened)}`,
    incident.kind === "breach" && incident.events && count(incident.events, "alert"),
    incident.episode === null && "paged nobody",
    incident.pages > 1 && `escalated ${count(incident.pages - 1, "time")}`,
    incident.acknowledged && `acknowledged${by(incident.acknowledged_by)}`,
    incident.resolved
      ? `resolved ${recently(incident.resolved)}${by(incident.resolved_by)}`
      : incident.silenced_until && `silenced until ${recently(incident.silenced_until)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function actions(subject, about, silence) {
  const toggle = { ...about, id: "toggle" }; // one element, so that it keeps the focus
  return (
    !subject.resolved && [
      subject.acknowledged
        ? button("Un-acknowledge", "unacknowledge", toggle)
        : button("Acknowledge", "acknowledge", toggle),
      button("Resolve", "resolve", about),
      !subject.silenced_until && button("Silence", silence, about),
    ]
  );
}

export const actionsOn = (incident) => actions(incident, { incident: incident.id, key: incident.key }, "silence");

function card(incident) {
  return make(
    "li",
    { class: incident.resolved ? "over" : incident.severity, "data-id": incident.id },
    spread(make("a", { href: linkToIncident(incident) }, incident.key), heading(incident)),
    make("p", {}, incident.summary),
    spread(faint(standing(incident)), make("span", { class: "actions" }, actionsOn(incident))),
  );
}

export function episodeCard(episode) {
  const about = { episode: episode.id, key: episode.headline };
  const place = episode.key_count > 1 ? { episode: episode.id } : { incident: episode.gravest_incident };
  const [, rest] = episode.summary.split(`${episode.headline}; `); // it need not say the headline again
  return make(
    "li",
    { class: episode.resolved ? "over" : episode.severity, "data-id": episode.id },
    spread(make("a", { href: linkTo(place) }, episode.headline), badge(episode.severity)),
    make("p", {}, sentenceCase(rest || episode.summary)),
    spread(faint(standing(episode)), make("span", { class: "actions" }, actions(episode, about, "silence-episode"))),
  );
}

export function showUndelivered(notifications) {
  show(
    "deliveries",
    notifications
      .filter((each) => each.error)
      .slice(0, MOST_UNDELIVERED)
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
    const kinds = each.kinds ? `, for ${each.kinds.map((kind) => KINDS[kind][0]).join(", ")}` : "";
    const subject = each.episode ? `episode ${each.episode}` : each.pattern + kinds;
    return make(
      "li",
      { "data-id": each.id },
      make(
        "p",
        {},
        `${isToCome ? "To be silenced" : "Silenced"}: ${subject}${each.comment ? ` (${each.comment})` : ""}`,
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

async function showEpisode(id, isCurrent) {
  let episode = null;
  try {
    if (id) episode = await get(`episodes/${encodeURIComponent(id)}`);
  } catch (error) {
    if (![404, 422].includes(error.status)) throw error;
  }
  if (!isCurrent()) return null;
  $("episode-section").hidden = !id;
  show("episode", episode ? episodeCard(episode) : make("li", {}, "There is no such episode. It may be too old."));
  show("past-title", episode ? "Its incidents, newest first" : "Incidents, newest first");
  return episode;
}

// With an episode in the address, it has only the incidents of that.
export async function showPast(place, search, isCurrent) {
  const episode = (await showEpisode(place.episode, isCurrent))?.id;
  const form = $("past-filter");
  const { state, kind, severity } = form.elements;
  const filter = JSON.stringify([episode, search, ...new FormData(form).values()]);
  if (filter !== lastFilter) {
    trail = [];
    lastFilter = filter;
  }
  const chosen = { state: state.value, kind: kind.value, severity: severity.value };
  const wanted = { episode, search, ...chosen, ...rangeOf(form, Date.now()) };
  const page = await get("incidents", { ...wanted, cursor: trail.at(-1), limit: PAGE });
  if (!isCurrent()) return;
  next = page.next;
  $("export-incidents").href = address("incidents.csv", wanted);
  $("newer").disabled = !trail.length;
  $("older").disabled = next === null;
  show("past", page.items.map(card), !page.items.length && make("li", {}, "No incident matches."));
}
