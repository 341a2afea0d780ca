// The page of keys: their list, one of them in full, and the latest alerts.

import { get, list } from "./api.js";
import { showDetail } from "./detail.js";
import { $, faint, make, number, show } from "./dom.js";
import { linkToSeries, showKeys } from "./keys.js";
import { badge, estimate, isUsualTail, label, loss, recently, SIGNS } from "./words.js";

const PAGE = 25;
const MOST_ALERTS = 15;
let cursor = 0;
let lastFilter;
let leader;

export function turnKeys(pages) {
  cursor = Math.max(cursor + pages * PAGE, 0);
}

function showAlerts(alerts) {
  show(
    "alerts",
    alerts.map((alert) =>
      make(
        "tr",
        { "data-id": alert.id },
        make(
          "td",
          { class: "prose" },
          make("a", { href: linkToSeries(alert) }, label(alert)),
          make(
            "div",
            {},
            alert.incident === null ? faint(`${SIGNS[alert.severity]} Paged nobody`) : badge(alert.severity),
            " ",
            faint(alert.time ? recently(alert.time) : `tick ${alert.tick}`),
          ),
        ),
        number(alert.estimate == null ? loss(alert.loss, alert) : "–"),
        number(alert.estimate == null ? loss(alert.limit, alert) : estimate(alert.limit, alert.measure, alert)),
      ),
    ),
  );
}

export async function showOverview(place, search, status, isCurrent) {
  const order = $("order").value;
  const filter = `${order} ${search}`;
  if (filter !== lastFilter) {
    cursor = 0;
    lastFilter = filter;
  }
  const [keys, alerts] = await Promise.all([
    get("keys", { search, order, cursor, limit: PAGE }),
    list("alerts", { limit: search ? 1000 : MOST_ALERTS }),
  ]);
  // Until a key is chosen the chart shows the first, but does not follow the ups and downs of calm ones.
  const first = keys.items[0];
  const isListed = keys.items.some((series) => series.key === leader?.key);
  if (!isListed || first.incident) leader = first;
  const wanted = place.key ? place : leader;
  const family = wanted ? await list("keys", { feed: wanted.key, order: "gravity" }) : [];
  if (!isCurrent()) return;
  const tails = family.filter((series) => series.key === wanted.key);
  const chosen = tails.find((series) => series.tail === wanted.tail) ?? tails.find(isUsualTail) ?? tails[0];
  const hasDetail = Boolean($("detail").offsetParent); // a phone has none beside the list
  showKeys(keys, cursor, hasDetail ? chosen : null);
  showAlerts(alerts.filter((alert) => alert.key.toLowerCase().includes(search.toLowerCase())).slice(0, MOST_ALERTS));
  if (hasDetail) await showDetail(family, chosen, wanted, status, isCurrent);
}
