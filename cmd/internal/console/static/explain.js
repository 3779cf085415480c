// Explain: a request, typed or picked from the log, and its tree.

import { query } from "./api.js";
import { div, element, fill, form, load } from "./dom.js";
import { compact, parseTyped, pretty } from "./json.js";
import { systemField } from "./lists.js";
import { loggedEntry, loggedFields } from "./logged.js";
import { linkTo, remember } from "./route.js";
import { decisionFragments, decisionTree } from "./tree.js";

/** @typedef {import("./tree.js").Decision} Decision */
/** @typedef {import("./logged.js").LoggedDecision} LoggedDecision */
/** @typedef {{decision: Decision | null, unavailable: string | null, differs: boolean}} Replay */

const firstRequest = { subject: "ana@acme.test", action: "read", resource: "/payslips/ana" };

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showExplain(into, parameters) {
  const { system, choices, suggest } = systemField(parameters.get("system") ?? "");
  const input = element("textarea", { rows: "9", spellcheck: "false" });
  const result = element("div", { class: "stack", "aria-live": "polite" },
    element("p", { class: "card quiet" }, "Pick a system and type a request, or pick a logged decision."));
  const recent = element("ul", { class: "entries" });

  const listRecent = () => load(recent, async () => {
    /** @type {{decisions: {nodes: LoggedDecision[]}}} */
    const { decisions } = await query(`{ decisions(first: 8) { nodes { ${loggedFields} } } }`);
    return decisions.nodes.length > 0 ? decisions.nodes.map(loggedEntry) : element("li", { class: "quiet" }, "None yet.");
  });
  const decide = () => load(result, async () => {
    const request = parseTyped(input.value, "The request");
    remember("explain", { system: system.value, input: compact(request) });
    /** @type {{decide: Decision}} */
    const answer = await query(`query($system: ID!, $input: JSON!) { decide(system: $system, input: $input, log: false) { ...decision } } ${decisionFragments}`,
      { system: system.value, input: request });
    return decisionTree(answer.decide);
  });

  fill(into, element("h1", {}, "Explain a decision"), div("columns aside explain",
    form("card stack", decide,
      element("label", {}, "System", system), choices,
      element("label", {}, "Request", input),
      div("row spread", element("button", { class: "primary" }, "Decide"), element("span", { class: "quiet" }, "Ctrl+Enter"))),
    result,
    element("section", { class: "card" }, element("h2", {}, "Logged decisions"), recent)));

  const [logged, typed] = [parameters.get("decision"), parameters.get("input")];
  input.value = typed ? tidy(typed) : pretty(firstRequest);
  if (logged) {
    load(result, () => replay(logged, parameters.has("now"), (decision) => {
      system.value = decision.systemId;
      input.value = pretty(decision.input);
    }));
  }
  if (system.value && typed) decide();
  listRecent();
  suggest().then(() => {
    if (!logged) system.value ||= choices.querySelector("option")?.value ?? "";
  });
}

/** @param {string} text */
function tidy(text) {
  try {
    return pretty(parseTyped(text, ""));
  } catch {
    return text; // deciding will say what is wrong with it
  }
}

/**
 * Explains a logged decision as it was, or as it would be now.
 * @param {string} id
 * @param {boolean} now
 * @param {(decision: LoggedDecision) => void} found
 */
async function replay(id, now, found) {
  /** @type {{loggedDecision: null | LoggedDecision & {masked: string[], response: unknown, replay: Replay}}} */
  const { loggedDecision: logged } = await query(`query($id: ID!) { loggedDecision(id: $id) {
    ${loggedFields} masked response
    replay: ${now ? "asItWouldBe" : "asItWas"} { unavailable differs decision { ...decision } }
  } } ${decisionFragments}`, { id });
  if (!logged) throw new Error("That decision is not in the log, or no longer.");
  found(logged);
  const { decision, unavailable, differs } = logged.replay;
  const was = logged.allowed ? "allowed" : "denied";
  return [
    div("row spread",
      element("p", {}, `A logged request that was ${was}, `, element("strong", {}, now ? "as it would be now" : "as it was"), "."),
      element("a", { href: linkTo("explain", { decision: id, now: now ? undefined : "1" }) }, now ? "Show it as it was" : "Show it as it would be now")),
    logged.masked.length > 0 && !unavailable && element("p", { class: "quiet" }, `Masked in the log: ${logged.masked.join(", ")}`),
    differs && element("p", { class: "notice" }, "This is not the answer that was logged."),
    unavailable && element("p", { class: "notice" }, `It cannot be decided again. ${unavailable} This is the answer that was logged:`),
    decision ? decisionTree(decision) : element("pre", { class: "card result-text" }, pretty(logged.response)),
  ];
}
