// The dashboard: ask the API every second, and redraw what has changed.

import { draw } from "./chart.js";
import { amount, contents, element, isAmount, isRelative, label, moment, percent } from "./words.js";

const PAGE = 50;
const KINDS = {
  breach: "limit breached", risk_surge: "risk has surged", silent_feed: "feed silent", frozen_price: "price frozen",
  no_limit: "no limit", rejected_ticks: "many ticks rejected", tail_jump: "tail index jumped",
  frequent_breaches: "too many breaches", split_key: "several partitions",
};
const $ = (id) => document.getElementById(id);
const lastShown = new Map();
let cursor = 0, round = 0, leader = null, actionError = null;

async function api(path, parameters = {}, options = {}) {
  const url = new URL(`v1/${path}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
  const reply = await fetch(url, { signal: AbortSignal.timeout(10000), cache: "no-store", ...options });
  if (!reply.ok) throw new Error((await reply.json()).detail);
  return reply.json();
}

async function act(path, body, method = "POST") {
  try {
    await api(path, {}, { method, headers: { "content-type": "application/json" }, body: body && JSON.stringify(body) });
    actionError = null;
  } catch (error) {
    actionError = `That did not work: ${error.message}`;
  }
  refresh();
}

function changed(name, data) {
  const text = JSON.stringify(data);
  return lastShown.get(name) !== text && lastShown.set(name, text);
}

// Keeps the elements of unchanged items, so that a button is not swapped away under a click.
function fill(id, items, make, whenEmpty) {
  if (!changed(id, items)) return;
  const old = new Map([...$(id).children].map((child) => [child.shows, child]));
  const wanted = items.map((item) => {
    const shows = JSON.stringify(item);
    return old.get(shows) ?? Object.assign(make(item), { shows });
  });
  for (const child of [...$(id).children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach((child, i) => $(id).children[i] !== child && $(id).insertBefore(child, $(id).children[i] ?? null));
  if (!items.length && whenEmpty) $(id).append(whenEmpty());
}

const linkTo = ({ key, tail }) => `#${new URLSearchParams(tail ? { key, tail } : { key })}`;
const cell = (text, className = "number") => element("td", { className }, text);
const button = (text, onclick) => element("button", { onclick }, text);
const spread = (...children) => element("div", { className: "bar" }, ...children);
const faint = (text) => element("span", { className: "faint" }, text);

function keyRow(className, series, ...cells) {
  const choose = () => { location.hash = linkTo(series); };
  const name = element("td", { className: `key dot ${className ?? ""}`, title: label(series) }, label(series));
  return element("tr", { tabIndex: 0, onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() }, name, ...cells);
}

function showCounts(status) {
  const { critical, warning } = status.open_incidents;
  const undelivered = status.failed_notifications + status.pending_notifications;
  const counts = [
    ["Keys", status.keys, ""], ["Critical", critical, critical ? "critical" : ""],
    ["Warning", warning, warning ? "warning" : ""], ["Alerts, 24 h", status.alerts_last_day, ""],
    ...(status.series_without_limit ? [["No limit", status.series_without_limit, "warning"]] : []),
    ...(status.rejected_ticks ? [["Ticks rejected", status.rejected_ticks, "warning"]] : []),
    ["Undelivered", status.receivers.length || undelivered ? undelivered : "–", status.failed_notifications ? "critical" : ""],
  ];
  fill("counts", counts, ([name, value, className]) =>
    element("div", { className }, element("dt", {}, name), element("dd", {}, value.toLocaleString("en"))));
}

function showKeys(page, chosen) {
  const rows = page.items.map((series) => ({ ...series, chosen: series.key === chosen?.key && series.tail === chosen.tail }));
  fill("keys", rows, (series) => {
    const { latest, nearness } = series, relative = isRelative(series.kind), share = Math.max(nearness, 0);
    const bar = element("i");
    bar.style.width = `${100 * Math.min(share, 1)}%`;
    const tone = share > 1 ? "critical" : share > 0.7 ? "warning" : "calm";
    const gauge = series.no_limit ? element("span", { className: "unwatched", title: series.no_limit }, "no limit")
      : nearness === null ? faint(series.status.includes("warming_up") ? "warming up" : "–")
      : element("div", { className: `gauge ${tone}` }, element("span", {}, bar), share >= 10 ? "10×+" : `${Math.round(100 * share)}%`);
    const limit = latest[`limit_${contents(latest).levels[0]}`];
    const row = keyRow(series.open_severity, series, cell(amount(latest.loss, relative)), cell(amount(limit, relative)), cell(gauge, ""));
    row.ariaSelected = series.chosen;
    return row;
  });
  $("shown").textContent = page.items.length ? `${cursor + 1}–${cursor + page.items.length} of ${page.total.toLocaleString("en")}` : "None";
  $("earlier").disabled = !cursor;
  $("later").disabled = page.next === null;
}

async function showDetail(series) {
  if (!series || lastShown.get("detail") === JSON.stringify(series)) return;
  const { key, tail, latest } = series, { levels, measures } = contents(latest);
  const [history, alerts] = await Promise.all([api("history", { key, tail }), api("alerts", { key, limit: 200 })]);
  changed("detail", series);
  $("title").textContent = label(series);
  const when = latest.time ? ` at ${moment(latest.time)}` : "";
  $("subtitle").textContent = `Tick ${series.tick.toLocaleString("en")}${when} · tail index ${latest.gamma?.toFixed(2) ?? "–"} · ${series.status}`;
  $("no-limit").textContent = series.no_limit ? `No limit, and so no alert. ${series.no_limit}` : "";
  const figure = (measure, level) => cell(amount(latest[`${measure}_${level}`], isRelative(series.kind) && isAmount(measure)));
  $("levels").replaceChildren(
    element("tr", {}, element("th", {}, "Now in force"), ...measures.map((name) => element("th", { className: "number" }, name))),
    ...levels.map((level) => element("tr", {}, cell(percent(level), ""), ...measures.map((name) => figure(name, level)))),
  );
  draw($("chart"), series, history.items, alerts.items);
}

function askToSilence(key) {
  const dialog = $("silencing"), form = dialog.querySelector("form");
  $("silenced-key").textContent = key;
  form.reset();
  form.onsubmit = ({ submitter }) => submitter.value && act("silences", {
    pattern: key.replace(/[*?[]/g, "[$&]"), duration: form.duration.value, comment: form.comment.value, by: "dashboard",
  });
  dialog.showModal();
}

function incidentCard(incident) {
  const { acknowledged, silenced_until: silenced } = incident;
  const alerts = incident.kind === "breach" ? `${incident.events} alert${incident.events > 1 ? "s" : ""} ` : "";
  const state = [`${alerts}since ${incident.opened.slice(5, 16).replace("T", " ")}`];
  if (incident.pages > 1) state.push(`paged ${incident.pages} times`);
  if (acknowledged) state.push(`acknowledged${incident.acknowledged_by ? ` by ${incident.acknowledged_by}` : ""}`);
  if (silenced) state.push("silenced");
  return element("li", { className: `${incident.severity} ${acknowledged || silenced ? "handled" : ""}` },
    spread(
      element("a", { href: linkTo(incident.alert ?? incident) }, incident.key),
      element("span", { className: "tag" }, `${incident.severity} · ${KINDS[incident.kind]}`)),
    element("p", {}, incident.summary),
    spread(faint(state.join(" · ")), element("span", {},
      !acknowledged && button("Acknowledge", () => act(`incidents/${incident.id}/acknowledge`, { by: "dashboard" })), " ",
      !silenced && button("Silence", () => askToSilence(incident.key)))));
}

function showAttention(incidents, undelivered, silences) {
  const handled = (incident) => Boolean(incident.acknowledged || incident.silenced_until);
  fill("incidents", incidents.sort((a, b) => handled(a) - handled(b)), incidentCard,
    () => element("li", { className: "calm" }, "None open."));
  fill("deliveries", undelivered.filter((each) => each.error), (each) => element("li", { className: "critical" },
    element("span", { className: "tag" }, each.state === "failed" ? "Not delivered" : "Still trying to deliver"),
    element("p", {}, each.title),
    spread(faint(`${each.receiver}: ${each.error}`), button("Retry", () => act(`notifications/${each.id}/retry`)))));
  fill("silences", silences, (each) => element("li", {},
    element("p", {}, `Silenced: ${each.pattern}${each.comment ? ` (${each.comment})` : ""}`),
    spread(faint(`until ${moment(each.expires).slice(0, 16)} UTC`), button("End", () => act(`silences/${each.id}`, undefined, "DELETE")))));
}

function showAlerts(alerts) {
  fill("alerts", alerts, (alert) => keyRow(alert.severity, alert,
    cell(alert.time ? moment(alert.time).replace(/^\d{4}-(.* )/, "$1") : `tick ${alert.tick}`, "faint"),
    cell(amount(alert.loss, isRelative(alert.kind))), cell(amount(alert.limit, isRelative(alert.kind)))));
}

async function refresh() {
  const mine = ++round, wanted = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const items = async (path, parameters) => (await api(path, parameters)).items;
  let troubles;
  try {
    const [status, keys, alerts, silences, failed, pending, ...incidents] = await Promise.all([
      api("status"), api("keys", { search: $("search").value, cursor, limit: PAGE }),
      items("alerts", { limit: 30 }), items("silences"),
      ...["failed", "pending"].map((state) => items("notifications", { state, limit: state === "failed" ? 20 : 200 })),
      ...["critical", "warning", "info"].map((severity) => items("incidents", { state: "open", severity, limit: PAGE })),
    ]);
    // Until a key is chosen, stay with the first leader, so that the chart does not jump about.
    leader ??= incidents.flat()[0]?.alert ?? keys.items[0];
    const target = wanted.key ? wanted : leader;
    const tails = target ? await items("keys", { key: target.key }) : [];
    if (mine !== round) return;
    if (!tails.length) leader = keys.items[0];
    const chosen = tails.find((series) => series.tail === target.tail) ?? tails[0];
    showCounts(status);
    showKeys(keys, chosen);
    showAttention(incidents.flat(), [...failed, ...pending], silences);
    showAlerts(alerts);
    await showDetail(chosen);
    Object.assign($("pulse"), { className: "calm", textContent: `Live · ${new Date().toISOString().slice(11, 19)} UTC` });
    troubles = status.troubles;
    document.body.classList.remove("stale");
  } catch (error) {
    Object.assign($("pulse"), { className: "critical", textContent: "Disconnected" });
    troubles = [`The service does not answer (${error.message}), so these figures are out of date.`];
    document.body.classList.add("stale");
  }
  fill("troubles", actionError ? [...troubles, actionError] : troubles, (text) => element("p", {}, text));
}

function turnTo(position) {
  cursor = Math.max(position, 0);
  refresh();
}

$("search").oninput = () => turnTo(0);
$("earlier").onclick = () => turnTo(cursor - PAGE);
$("later").onclick = () => turnTo(cursor + PAGE);
window.onhashchange = () => {
  refresh();
  $("detail").scrollIntoView({ block: "nearest", behavior: "smooth" });
};
for (;;) {
  await refresh();
  await new Promise((resume) => setTimeout(resume, 1000));
}
