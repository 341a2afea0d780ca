// Books: their risk in money, and each leg's part in it.

import { list } from "./api.js";
import { faint, linkTo, make, number, show, spread, table } from "./dom.js";
import { state } from "./keys.js";
import { amount, moment, percent } from "./words.js";

const MOST_LEGS = 25;

// Return the two cells of a leg's part: in money, and as a bar whose full length is the `largest` share.
function partCells(share, whole, largest) {
  if (share === null) return [number("–"), make("td", {}, "–")];
  const isHedge = share < 0;
  const look = { class: isHedge ? "hedge" : "gauge", max: largest, value: Math.abs(share), "aria-hidden": "true" };
  return [
    number(amount(whole === null ? null : share * whole)),
    make("td", {}, make("progress", look), ` ${Math.round(100 * share)}%`, isHedge && faint(" hedge")),
  ];
}

function position(leg) {
  const side = leg.quantity < 0 ? "short" : "long";
  const size = amount(Math.abs(leg.quantity));
  const currency = leg.currency ? `, in ${leg.currency}` : "";
  const inItsUnit = {
    quantity: leg.multiplier === 1 ? size : `${size} × ${amount(leg.multiplier)}`,
    money: `${size} of money`,
    weight: `${percent(Math.abs(leg.quantity))} of the capital`,
    per_bp: `${size} a basis point`,
  };
  return `${side} ${inItsUnit[leg.unit]}${currency}`;
}

function legCells(leg) {
  const link = make("a", { href: linkTo({ key: leg.key }) }, leg.key);
  // A worker of release 0.2.0 gives no value.
  const isOld = leg.per_point === null && leg.price !== null;
  const worth = isOld ? leg.quantity * leg.multiplier * leg.price : leg.value;
  const value = worth === null ? "no price" : amount(leg.unit === "per_bp" ? null : worth);
  return [make("td", { class: "prose" }, link, make("div", { class: "faint" }, position(leg))), number(value)];
}

function titleOfLegs(level, whole) {
  if (!level) return "Its legs";
  const title = `Each leg's part in the ${percent(level)} expected shortfall`;
  return whole === null ? title : `${title} of ${amount(whole)}`;
}

// Return a heading and a table of the legs that matter most, at the book's lowest level.
export function holdings(book) {
  const level = Object.keys(book.contributions).sort((a, b) => a - b)[0];
  const whole = book.estimates[`cvar_${level}`] ?? null;
  const legs = book.holdings.slice(0, MOST_LEGS);
  const largest = Math.max(...legs.map((leg) => Math.abs(leg.share)), 1e-9);
  const rows = legs.map((leg) =>
    make("tr", { "data-id": leg.key }, legCells(leg), partCells(leg.share, whole, largest)),
  );
  if (book.holdings.length > legs.length) {
    const rest = legs[0].share === null ? null : 1 - legs.reduce((sum, leg) => sum + leg.share, 0);
    rows.push(make("tr", {}, make("td", {}, "All others"), number("–"), partCells(rest, whole, largest)));
  }
  return [
    make("h3", {}, titleOfLegs(level, whole)),
    rows.length ? table(["Leg", "#Value", "#Part", "Share"], rows) : make("p", { class: "faint" }, "It holds nothing."),
  ];
}

function card(book, series) {
  const limits = Object.entries(book.estimates).filter(([name, value]) => /^var_[\d.]+$/.test(name) && value !== null);
  return make(
    "section",
    { "data-id": book.name },
    spread(
      make("h2", { class: "name" }, series ? make("a", { href: linkTo({ key: book.name }) }, book.name) : book.name),
      series && state(series),
    ),
    series?.incident && make("p", { class: `notice ${series.incident.severity}` }, series.incident.summary),
    make("p", {}, limits.map(([name, value]) => `${percent(name.slice(4))} VaR ${amount(value)}`).join(" · ")),
    faint(
      book.valued
        ? `For the next valuation. The last was at ${moment(book.valued)} UTC.`
        : "It has not been valued yet.",
    ),
    make("div", { class: "wide" }, holdings(book)),
  );
}

export async function showBooks(search, isCurrent) {
  const all = await list("books");
  const matches = (name) => name.toLowerCase().includes(search.toLowerCase());
  const books = all.filter((book) => matches(book.name) || book.holdings.some((leg) => matches(leg.key)));
  const series = await Promise.all(books.map(async (book) => (await list("keys", { key: book.name }))[0]));
  if (!isCurrent()) return;
  const example = '[books.energy]\npositions = { WTI = 10, BRENT = -8 }\nevery = "1min"';
  const none = all.length
    ? make("p", {}, "No book or leg matches.")
    : [
        make("p", {}, "There are no books. To watch a portfolio in money, add one to the configuration:"),
        make("pre", {}, example),
      ];
  const gravity = (place) => ["critical", "warning", "info", undefined].indexOf(series[place]?.incident?.severity);
  const order = [...books.keys()].sort((a, b) => gravity(a) - gravity(b));
  show(
    "books-page",
    books.length ? order.map((place) => card(books[place], series[place])) : make("section", {}, none),
  );
}
