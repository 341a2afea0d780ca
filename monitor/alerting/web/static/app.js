// The dashboard: show the page that the address names, and bring it up to date every second.

import { listenForActions } from "./actions.js";
import { get, Refusal } from "./api.js";
import { showBooks } from "./books.js";
import { $, make, show } from "./dom.js";
import { showHelp, showWelcome } from "./help.js";
import { showIncident } from "./incident.js";
import { showPast, turnPage } from "./incidents.js";
import { showOverview, turnKeys } from "./overview.js";
import { badge } from "./words.js";

let round = 0;
let actionError = null;

const placeInAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

function pageFor(place, status) {
  if (place.incident) return "incident";
  if (["incidents", "books", "help"].includes(place.page)) return place.page;
  const isEmpty = !status.keys && !status.alerts && !Object.values(status.open_incidents).some(Boolean);
  return isEmpty && !place.key ? "welcome" : "overview";
}

function turnTo(page, place) {
  for (const each of document.querySelectorAll("main > *")) each.hidden = each.id !== `${page}-page`;
  const tab = { incident: "incidents", welcome: "overview" }[page] ?? page;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.dataset.page === tab ? "page" : null;
  $("overview-page").classList.toggle("of-one-key", Boolean(place.key));
  document.body.classList.toggle("close-up", Boolean(place.incident));
}

function showCounts(status) {
  const { critical, warning } = status.open_incidents;
  const undelivered = status.failed_notifications + status.pending_notifications;
  const counts = [
    ["Keys", status.keys],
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

async function refresh() {
  const mine = ++round;
  const isCurrent = () => mine === round;
  const place = placeInAddress();
  const search = $("search").value.trim();
  let troubles;
  try {
    const status = await get("status");
    const page = pageFor(place, status);
    if (!isCurrent()) return;
    turnTo(page, place);
    showCounts(status);
    await {
      overview: () => showOverview(place, search, status, isCurrent),
      incident: () => showIncident(place, status, isCurrent),
      incidents: () => showPast(search, isCurrent),
      books: () => showBooks(search, isCurrent),
      welcome: () => showWelcome(status),
      help: showHelp,
    }[page]();
    troubles = status.troubles;
    show("pulse", badge("calm", `Live, ${new Date().toISOString().slice(11, 19)} UTC`));
    document.body.classList.remove("stale");
  } catch (error) {
    if (!isCurrent()) return;
    const cause = error instanceof Refusal ? "refuses" : "does not answer";
    troubles = [`The service ${cause} (${error.message}), so these figures are out of date.`];
    show("pulse", badge("critical", "Disconnected"));
    document.body.classList.add("stale");
  }
  show(
    "troubles",
    [...troubles, actionError].filter(Boolean).map((text) => make("p", { class: "notice critical" }, text)),
  );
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
for (const id of ["order", "range", "past-filter"]) $(id).onchange = refreshNow;
for (const id of ["range", "past-filter"]) $(id).onsubmit = (event) => event.preventDefault();
for (const skip of document.querySelectorAll("[data-skip]")) skip.onclick = () => $(skip.dataset.skip).focus();
$("search").oninput = () => {
  // A page that has no list gives way to one that has.
  if (!document.querySelector("main > :not([hidden]) .searched")?.offsetParent && $("books-page").hidden) {
    history.pushState(null, "", "#");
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
