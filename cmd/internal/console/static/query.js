// Query: run any operation, with the playground's examples and the schema beside it.

import { settings, stream } from "./api.js";
import { div, element, failure, fill, form } from "./dom.js";
import { parseTyped, pretty } from "./json.js";
import { schemaReference } from "./reference.js";

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 * @param {AbortSignal} signal
 */
export function showQuery(into, parameters, signal) {
  const text = element("textarea", { rows: "22", spellcheck: "false", wrap: "off" });
  const variables = element("textarea", { rows: "2", spellcheck: "false", placeholder: "{}" });
  const examples = element("select", { change: () => choose() }, settings.examples.map(({ title }) => element("option", {}, title)));
  const result = element("pre", { class: "result-text", tabindex: "0", "aria-label": "Result" });
  const problem = div("");
  let running = new AbortController();
  const stop = element("button", { type: "button", hidden: true, click: () => running.abort() }, "Stop");

  const choose = () => (text.value = settings.examples[examples.selectedIndex].query);
  // Server-sent events carry queries and mutations too, so one path serves every operation.
  const run = async () => {
    running.abort();
    running = new AbortController();
    const mine = running;
    fill(problem);
    fill(result);
    stop.hidden = false;
    try {
      const operation = { query: text.value, variables: parseTyped(variables.value, "The text of the variables") };
      for await (const response of await stream(operation, AbortSignal.any([signal, mine.signal]))) {
        result.prepend(`${pretty(response)}\n`);
        if (result.childNodes.length > 100) result.lastChild?.remove();
      }
    } catch (error) {
      if (!mine.signal.aborted) fill(problem, failure(error));
    }
    stop.hidden = running === mine;
  };

  choose();
  fill(into, element("h1", {}, "Query"), div("stack",
    parameters.has("offline") && element("p", { class: "notice" }, "GraphiQL could not be loaded from its CDN. This view needs no network."),
    div("columns",
      form("card stack", run,
        element("label", {}, "Example", examples), element("label", {}, "Operation", text), element("label", {}, "Variables", variables),
        div("row", element("button", { class: "primary" }, "Run"), stop, element("span", { class: "quiet" }, "Ctrl+Enter"))),
      element("section", { class: "card stack" }, element("h2", {}, "Result"), problem, result)),
    schemaReference()));
}
