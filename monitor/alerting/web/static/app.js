// The dashboard: show the page that the address names, and bring it up to date every second.

import { listenForActions } from "./actions.js";
import { get, Refusal } from "./api.js";
import { showBooks } from "./books.js";
import { $, make, show } from "./dom.js";
import { KINDS } from "./glossary.js";
import { showHelp, showWelcome } from "./help.js";
import { showIncident } from "./incident.js";
import { showPast, turnPage } from "./incidents.js";
import { listenToMap } from "./map.js";
import { showMarket } from "./market.js";
import { showOverview, turnKeys } from "./overview.js";
import { badge, count, sentenceCase } from "./words.js";

let round = 0;
let actionError = null;

const placeInAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

function pageFor(place, status) {
  if (place.incident) return "incident";
  if (place.episode) return "incidents";
  if (["incidents", "books", "help"].includes(place.page)) return place.page;
  const isEmpty = !status.keys && !status.alerts && !Object.values(status.open_incidents).some(Boolean);
  if (isEmpty && !place.key) return "welcome";
  return place.key || place.page === "keys" ? "overview" : "market";
}

function turnTo(page, place) {
  for (const each of document.querySelectorAll("main > *")) each.hidden = each.id !== `${page}-page`;
  const tab = { incident: "incidents", welcome: "market" }[page] ?? page;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.dataset.page === tab ? "page" : null;
  $("overview-page").classList.toggle("of-one-key", Boolean(place.key));
  document.body.classList.toggle("close-up", Boolean(place.incident || place.episode));
}

function showCounts(status) {
  const { critical, warning } = status.open_incidents;
  const undelivered = status.failed_notifications + status.pending_notifications;
  const counts = [
    ["Unacknowledged", status.unacknowledged, status.unacknowledged && (critical ? "critical" : "warning")],
    ["Critical", critical, critical && "critical"],
    ["Warning", warning, warning && "warning"],
    status.series_without_limit && ["No limit", status.series_without_limit, "warning"],
    status.rejected_ticks && ["Ticks rejected", status.rejected_ticks, "warning"],
    status.receivers.length || undelivered
      ? ["Undelivered", undelivered, status.failed_notifications && "critical"]
      : ["Receivers", 0, "warning"],
  ];
  show(
    "counts",
    counts
      .filter(Boolean)
      .map(([name, value, tone]) =>
        make("div", { class: tone || null }, make("dt", {}, name), make("dd", {}, value.toLocaleString("en"))),
      ),
  );
}

// A dead feed must be the first thing seen, since all else then looks calm.
function silenceOf({ silent_keys: silent, keys }) {
  if (!silent) return null;
  const isDead = 2 * silent >= keys;
  const some = `${silent.toLocaleString("en")} of ${count(keys, "key")} ${silent === 1 ? "is" : "are"} silent`;
  return {
    tone: isDead ? "critical" : "warning",
    pulse: isDead ? "No ticks" : `${count(silent, "key")} silent`,
    text: `${isDead ? "The feed has stopped: " : ""}${some}. No loss of ${silent === 1 ? "it" : "theirs"} is being watched.`,
  };
}

const notice = (tone) => (text) => make("p", { class: `notice ${tone}` }, text);

async function refresh() {
  const mine = ++round;
  const isCurrent = () => mine === round;
  const place = placeInAddress();
  const search = $("search").value.trim();
  let notices;
  try {
    const status = await get("status");
    const page = pageFor(place, status);
    if (!isCurrent()) return;
    turnTo(page, place);
    showCounts(status);
    await {
      market: () => showMarket(search, status, isCurrent),
      overview: () => showOverview(place, search, status, isCurrent),
      incident: () => showIncident(place, status, isCurrent),
      incidents: () => showPast(place, search, isCurrent),
      books: () => showBooks(search, isCurrent),
      welcome: () => showWelcome(status),
      help: showHelp,
    }[page]();
    const silence = silenceOf(status);
    notices = [
      silence && notice(silence.tone)(silence.text),
      status.troubles.map(notice("critical")),
      status.warnings.map(notice("warning")),
    ];
    const time = `${new Date().toISOString().slice(11, 19)} UTC`;
    show("pulse", badge(silence?.tone ?? "calm", `${silence?.pulse ?? "Live"}, ${time}`));
    document.body.classList.remove("stale");
  } catch (error) {
    if (!isCurrent()) return;
    const cause = error instanceof Refusal ? "refuses" : "does not answer";
    notices = [notice("critical")(`The service ${cause} (${error.message}), so these figures are out of date.`)];
    show("pulse", badge("critical", "Disconnected"));
    document.body.classList.add("stale");
  }
  show("troubles", notices, actionError && notice("critical")(actionError));
}

// What a person asks for comes first: the next round of the clock waits for it.
let asked = Promise.resolve();
const refreshNow = () => (asked = refresh());

function onClick(id, step) {
  $(id).onclick = () => {
    step();
    refreshNow();
  };
}

onClick("earlier", () => turnKeys(-1));
onClick("later", () => turnKeys(1));
onClick("newer", () => turnPage(false));
onClick("older", () => turnPage(true));
for (const id of ["order", "range", "past-filter", "episode-kind"]) $(id).onchange = refreshNow;
for (const id of ["range", "past-filter"]) $(id).onsubmit = (event) => event.preventDefault();
for (const select of document.querySelectorAll("select.kinds")) {
  select.append(...Object.entries(KINDS).map(([kind, [name]]) => make("option", { value: kind }, sentenceCase(name))));
}
listenToMap();
$("search").oninput = () => {
  // A page that has no list gives way to one that has.
  if (!document.querySelector("main > :not([hidden]) .searched")?.offsetParent && $("books-page").hidden) {
    history.pushState(null, "", "#page=keys");
  }
  refreshNow();
};
window.onhashchange = async () => {
  actionError = null;
  const focusedBefore = document.activeElement;
  await refreshNow();
  // A page can be used before its chart has come. Someone who has begun to use it keeps their place.
  if (![focusedBefore, document.body].includes(document.activeElement)) return;
  const place = placeInAddress();
  scrollTo(0, 0);
  if (place.key || place.incident) $(place.incident ? "incident-title" : "title").focus({ preventScroll: true });
};
listenForActions((error) => {
  actionError = error;
  refreshNow();
});

refreshNow();
while (true) {
  const awaited = asked;
  await awaited;
  await new Promise((resume) => setTimeout(resume, 1000));
  if (asked === awaited) refreshNow();
}
