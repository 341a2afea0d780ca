// The map of the market: a tile for each key, coloured by how far it has fallen. It is a canvas, to be quick at 10,000.

import { $, linkTo, make, show } from "./dom.js";
import { duration, fallen } from "./words.js";

// The least fall of each colour, from the deepest.
const SHADES = [
  [0.1, "#ffb3ba", "10% or more"],
  [0.05, "#f4606f", "5%"],
  [0.02, "#b8364a", "2%"],
  [0.01, "#74303f", "1%"],
  [0.005, "#463043", "0.5%"],
  [0, "#223548", "less"],
];
const SILENT = "#f0b43c";
const DARK_INK_ON = [SILENT, SHADES[0][1], SHADES[1][1]];
const MOST_HEIGHT = 440;
const WIDEST_TILE = 170;
const NARROWEST_LABELLED = 62;
const SHAPE = 0.55; // a labelled tile's height over its width

let drawn = { market: null, columns: 1, width: 1, height: 1 };

function colour(market, place) {
  if (market.silent[place]) return SILENT;
  // P&L and claims have no share of a price, so only an incident colours them.
  const fall = market.falls[place] ?? { critical: 0.05, warning: 0.02 }[market.severities[place]] ?? 0;
  return SHADES.find(([least]) => fall >= least)[1];
}

export function stateOf(market, place) {
  if (market.silent[place]) return "silent";
  const fall = market.falls[place];
  if (fall === null) return market.severities[place] ?? "no fall known";
  const seconds = market.seconds[place];
  return fall ? `${fallen(fall)}${seconds === null ? "" : ` in ${duration(seconds)}`}` : "not falling";
}

// As few columns as keep the map within its height.
function layOut(count, room) {
  let columns = Math.ceil(room / WIDEST_TILE);
  const tileHeight = () => (room / columns) * (room / columns >= NARROWEST_LABELLED ? SHAPE : 1);
  while (Math.ceil(count / columns) * tileHeight() > MOST_HEIGHT) columns++;
  return { columns, width: room / columns, height: tileHeight() };
}

function label(context, market, place, x, y, { width, height }) {
  const shorter = (text) => {
    let kept = text.slice(0, 40);
    while (kept.length > 1 && context.measureText(kept).width > width - 20) kept = kept.slice(0, -1);
    return kept === text ? text : `${kept.trimEnd()}…`;
  };
  const fall = market.falls[place];
  const figure = market.silent[place] ? "silent" : fall ? fallen(fall) : (market.severities[place] ?? "");
  context.font = "600 11px system-ui, sans-serif";
  context.fillText(shorter(market.keys[place]), x + 5, y + height / 2 - 3);
  context.font = "11px system-ui, sans-serif";
  context.fillText(figure, x + 5, y + height / 2 + 10);
}

export function drawMap(market) {
  const canvas = $("map");
  const room = canvas.parentElement.clientWidth;
  if (!room) return;
  const layout = layOut(market.keys.length, room);
  const { columns, width, height } = layout;
  const rows = Math.ceil(market.keys.length / columns);
  canvas.width = room * devicePixelRatio;
  canvas.height = rows * height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const gap = width > 24 ? 2 : width > 7 ? 1 : 0;
  market.keys.forEach((_, place) => {
    const x = (place % columns) * width;
    const y = Math.floor(place / columns) * height;
    const shade = colour(market, place);
    context.fillStyle = shade;
    context.fillRect(x, y, gap ? width - gap : Math.ceil(width), gap ? height - gap : Math.ceil(height));
    context.fillStyle = DARK_INK_ON.includes(shade) ? "#0b1017" : "#e3eaf2";
    if (width >= NARROWEST_LABELLED) label(context, market, place, x, y, layout);
  });
  drawn = { market, ...layout };
}

function placeAt({ offsetX, offsetY }) {
  const { market, columns, width, height } = drawn;
  const place = Math.floor(offsetY / height) * columns + Math.min(Math.floor(offsetX / width), columns - 1);
  return market && place >= 0 && place < market.keys.length ? place : null;
}

export function listenToMap() {
  const swatch = (shade, text) => {
    const square = make("i");
    square.style.background = shade;
    return make("span", {}, square, text);
  };
  $("legend").append(...SHADES.map(([, shade, text]) => swatch(shade, text)), swatch(SILENT, "silent"));
  $("map").onmousemove = (event) => {
    const place = placeAt(event);
    show("pointed", place !== null && `${drawn.market.keys[place]}: ${stateOf(drawn.market, place)}`);
  };
  $("map").onmouseleave = () => show("pointed");
  $("map").onclick = (event) => {
    const place = placeAt(event);
    if (place !== null) location.hash = linkTo({ key: drawn.market.keys[place] });
  };
}
