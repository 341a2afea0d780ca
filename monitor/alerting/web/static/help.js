// The glossary, and the page of a service that has had no tick.

import { address } from "./api.js";
import { make, show } from "./dom.js";
import { KINDS, MEASURES, STATUSES } from "./glossary.js";
import { sentenceCase } from "./words.js";

function terms(table) {
  return Object.entries(table).map(([code, [name, meaning]]) => [
    make("dt", {}, sentenceCase(name), " ", make("code", {}, code)),
    make("dd", {}, meaning),
  ]);
}

export function showHelp() {
  show("kinds", terms(KINDS));
  show("measures", terms(MEASURES));
  show("statuses", terms(STATUSES));
}

export function showWelcome({ mode }) {
  const step = (text, command) => [make("p", {}, text), make("pre", { tabindex: 0 }, command)];
  show(
    "first-tick",
    mode === "kafka"
      ? [
          step(
            "This service reads what the Kafka workers write. Start one with the same configuration:",
            "tailmon run --config FILE",
          ),
          step(
            "Then write ticks to its input topic, or send it a history file:",
            "tailmon publish prices.csv --config FILE",
          ),
          step("If nothing shows, see what the worker makes of the topic:", "tailmon check --config FILE"),
        ]
      : [
          step(
            "Send two ticks, since a price needs two to make a loss. The key shows here at once:",
            `curl ${address("ticks")} \\\n  -d '[{"key": "WTI", "value": 78.48}, {"key": "WTI", "value": 78.12}]'`,
          ),
          step("If the service has a token, add:", '-H "Authorization: Bearer $TAILMON_TOKEN"'),
          make(
            "p",
            {},
            "A key has no limit until it has warmed up. To skip the wait, first post its past ticks, each with its time, to /v1/ticks?history=true.",
          ),
        ],
  );
}
