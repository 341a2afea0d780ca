// What people do by hand. Each action is under a name, which the browser remembers.

import { send } from "./api.js";
import { $, show } from "./dom.js";
import { inUtc } from "./range.js";

const NAME = "tailmon.name";
const onSubject =
  (path) =>
  ({ incident, episode }, { by, text }) =>
    send(`${episode ? `episodes/${episode}` : `incidents/${incident}`}/${path}`, { by: by.value, text: text?.value });

// Those with a `title` need a name. They open the dialog if they have `fields`, or if there is no name yet.
const ACTIONS = {
  acknowledge: {
    title: "Acknowledge",
    hint: "This says that you are on the whole episode, and stops the reminders.",
    run: onSubject("acknowledge"),
  },
  unacknowledge: {
    title: "Un-acknowledge",
    hint: "If it is critical, the reminders start again.",
    run: onSubject("unacknowledge"),
  },
  resolve: {
    title: "Resolve",
    fields: ["text"],
    run: onSubject("resolve"),
    hint: "Those who were paged hear that it is over, with your note. A new cause opens a new incident.",
  },
  note: {
    title: "Add a note",
    fields: ["text"],
    needsText: true,
    hint: "It goes in the timeline. Nobody is notified.",
    run: onSubject("notes"),
  },
  silence: {
    title: "Silence",
    fields: ["pattern", "kind", "starts", "duration", "text"],
    hint: "Alerts are still stored and shown, but nobody is notified until it ends.",
    run: (_, { by, text, pattern, kind, starts, duration }) =>
      send("silences", {
        by: by.value,
        comment: text.value,
        pattern: pattern.value,
        kinds: kind.value ? [kind.value] : undefined,
        duration: duration.value,
        starts: inUtc(starts) || undefined,
      }),
  },
  "silence-episode": {
    title: "Silence",
    fields: ["duration", "text"],
    hint: "Nobody hears more of this episode until the silence ends. Another episode of the same keys still pages.",
    run: ({ episode }, { by, text, duration }) =>
      send(`episodes/${episode}/silence`, { by: by.value, comment: text.value, duration: duration.value }),
  },
  rename: { title: "Save", fields: [], hint: "What you do here is recorded under this name.", run: () => {} },
  "end-silence": { run: ({ silence }) => send(`silences/${silence}`, undefined, "DELETE") },
  retry: { run: ({ notification }) => send(`notifications/${notification}/retry`) },
};

// A browser may refuse to store anything.
function storedName(name) {
  try {
    if (name) localStorage.setItem(NAME, name);
    return localStorage.getItem(NAME) ?? "";
  } catch {
    return name ?? "";
  }
}

export function listenForActions(afterwards) {
  const dialog = $("asking");
  const form = dialog.querySelector("form");
  let name = storedName();
  const showName = () => show("name", name ? `You are ${name}` : "Set your name");

  function ask(action, details) {
    form.reset();
    const { by, text, pattern } = form.elements;
    const wanted = Object.fromEntries(["by", ...(action.fields ?? [])].map((each) => [each, form.elements[each]]));
    for (const field of form.querySelectorAll("[name]")) {
      field.disabled = !wanted[field.name];
      field.closest("label").hidden = field.disabled;
    }
    by.value = name;
    text.required = Boolean(action.needsText);
    pattern.value = (details.key ?? "").replace(/[*?[]/g, "[$&]");
    show(
      "asking-title",
      action === ACTIONS.rename ? "Your name" : [action.title, details.key].filter(Boolean).join(": "),
    );
    show("asking-hint", action.hint);
    show("asking-error");
    show("confirm", action.title);
    form.onsubmit = async (event) => {
      event.preventDefault();
      $("confirm").disabled = true;
      try {
        await action.run(details, wanted);
        name = storedName(by.value);
        showName();
        dialog.close();
        afterwards(null);
      } catch (error) {
        show("asking-error", `That did not work: ${error.message}`);
      }
      $("confirm").disabled = false;
    };
    dialog.showModal();
    Object.values(wanted)
      .find((field) => !field.value)
      ?.focus();
  }

  document.addEventListener("click", async ({ target }) => {
    const details = { ...target.closest("[data-action]")?.dataset };
    const action = ACTIONS[details.action];
    if (!action) return;
    if (action.fields || (action.title && !name)) return ask(action, details);
    try {
      await action.run(details, { by: { value: name } });
      afterwards(null);
    } catch (error) {
      afterwards(`That did not work: ${error.message}`);
    }
  });
  $("cancel").onclick = () => dialog.close();
  showName();
}
