// The first page: the open episodes, and how far every key has fallen.

import { get, list } from "./api.js";
import { $, linkTo, make, number, show } from "./dom.js";
import { episodeCard, showSilences, showUndelivered } from "./incidents.js";
import { drawMap, stateOf } from "./map.js";
import { badge, count } from "./words.js";

const MOST_EPISODES = 10;
const MOST_LISTED = 8;
const KEYS_A_SECOND = 3000; // a larger map is fetched less often
let fetched = { at: 0, market: null };

async function wholeMarket(keys) {
  if (!fetched.market || Date.now() - fetched.at >= (1000 * keys) / KEYS_A_SECOND) {
    fetched = { at: Date.now(), market: await get("market") };
  }
  return fetched.market;
}

function matching(market, search) {
  const isKept = market.keys.map((key) => key.toLowerCase().includes(search.toLowerCase()));
  const kept = (values) => values.filter((_, place) => isKept[place]);
  return Object.fromEntries(Object.entries(market).map(([name, values]) => [name, kept(values)]));
}

// A dead feed comes first, since nothing else can be known of its keys. Then what nobody has taken on.
function urgency(episode) {
  const isDeadFeed = episode.kind === "silent_feed" && episode.severity === "critical";
  const isHandled = Boolean(episode.acknowledged || episode.silenced_until);
  return 8 * isDeadFeed + 4 * !isHandled + ["info", "warning", "critical"].indexOf(episode.severity);
}

function showEpisodes(episodes, isFiltered) {
  const unshown = episodes.length - MOST_EPISODES;
  const shown = episodes.sort((a, b) => urgency(b) - urgency(a) || b.key_count - a.key_count).slice(0, MOST_EPISODES);
  show(
    "episodes",
    shown.map(episodeCard),
    !shown.length && make("li", { class: "calm" }, badge("calm", isFiltered ? "None open that match." : "None open.")),
    unshown > 0 && make("li", {}, make("a", { href: "#page=incidents" }, `and ${count(unshown, "other")}`)),
  );
}

function showBudgets({ budgets, unpaged_incidents: unpaged }) {
  const raised = budgets.filter((each) => each.bar && (each.receiver || budgets.length === 1));
  const sentence = ({ receiver, pages_per_month: pages, bar }) =>
    `For about ${count(pages, "page")} a month${receiver ? ` to ${receiver}` : ""}, a key's loss must be as rare as ${bar}. `;
  show(
    "budgets",
    raised.map(sentence),
    unpaged > 0 && make("a", { href: "#page=incidents" }, `${count(unpaged, "open incident")} paged nobody.`),
  );
}

function showFurthest(market) {
  show(
    "furthest",
    market.keys.slice(0, MOST_LISTED).map((key, place) => {
      const severity = market.severities[place];
      return make(
        "tr",
        { "data-id": key },
        make("td", { class: "prose" }, make("a", { href: linkTo({ key }) }, key)),
        make("td", {}, severity && badge(severity)),
        number(stateOf(market, place)),
      );
    }),
  );
}

export async function showMarket(search, status, isCurrent) {
  const kind = $("episode-kind").value;
  const [market, episodes, silences, failed, pending] = await Promise.all([
    wholeMarket(status.keys),
    list("episodes", { state: "open", kind, search, limit: 500 }),
    list("silences"),
    list("notifications", { state: "failed", limit: 5 }),
    list("notifications", { state: "pending", limit: 200 }),
  ]);
  if (!isCurrent()) return;
  showEpisodes(episodes, kind || search);
  showUndelivered([...failed, ...pending]);
  showSilences(silences);
  showBudgets(status);
  const shown = search ? matching(market, search) : market;
  show("map-title", `${count(shown.keys.length, "key")}, by how far they have fallen`);
  drawMap(shown);
  showFurthest(shown);
}
