// A system's page.

import { query, session } from "./api.js";
import { div, element, span } from "./dom.js";
import { askForException, exceptionEntry, exceptionFields } from "./exceptions.js";
import { labelChips, pagedList } from "./lists.js";
import { loggedEntry, loggedFields } from "./logged.js";
import { addRuleLink, card, daysAgo, historyCard, later, modulesCard, noLog, ruleFields, ruleName, showOwner, tile } from "./owner.js";
import { enforcementBadge } from "./owners.js";
import { linkTo, ownerLink } from "./route.js";

/** @typedef {{id: string, enforcement: string, exceptionNames: string[]}} Stack */
/** @typedef {{labels: {key: string, value: string}[], stacks: {totalCount: number, nodes: Stack[]}, features: {exceptions: import("./exceptions.js").Exception[]}}} Fields */

const fields = `labels { key value } stacks { totalCount nodes { exceptionNames } } features { exceptions { ${exceptionFields} } }`;

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showSystem(into, parameters) {
  showOwner(into, "system", parameters.get("id") ?? "", fields, (/** @type {import("./owner.js").Owner & Fields} */ system) => {
    const { id, contents } = system;
    return [
      contents && (session.hasLog ? counts(id) : noLog()),
      div("columns",
        div("stack", contents && rulesCard(id), coverageCard(system), exceptionsCard(system)),
        contents && div("stack", session.hasLog && decisionsCard(id), modulesCard(system, true), historyCard(id))),
    ];
  });
}

/** @param {string} id */
const counts = (id) => later("tiles", async () => {
  /** @type {Record<string, {totalCount: number}>} */
  const { allowed, denied, failed } = await query(`query($id: ID!, $since: Time) {
    allowed: decisions(system: $id, since: $since, allowed: true, first: 0) { totalCount }
    denied: decisions(system: $id, since: $since, allowed: false, first: 0) { totalCount }
    failed: decisions(system: $id, since: $since, reason: ERROR, first: 0) { totalCount }
  }`, { id, since: daysAgo(1) });
  return [tile("allowed in the last day", allowed.totalCount, "allow"), tile("denied in the last day", denied.totalCount, "deny"), tile("of those for an error", failed.totalCount, "deny")];
});

/** @param {string} id */
const rulesCard = (id) => card("Rules", addRuleLink(id), later("", async () => {
  /** @type {{system: {rules: import("./owner.js").Rule[]}}} */
  const { system } = await query(`query($id: ID!) { system(id: $id) { rules { ${ruleFields} } } }`, { id });
  return system.rules.length > 0
    ? element("ul", { class: "entries" }, system.rules.map((rule) => element("li", { class: "entry" }, ruleName(rule))))
    : element("p", { class: "quiet" }, "It has no rules of its own, so it allows only what a stack does.");
}));

/** @param {import("./owner.js").Owner & Fields} system */
const coverageCard = ({ id, labels, contents }) => card("Coverage", contents && element("a", { href: linkTo("labels", { system: id }) }, "Edit labels"),
  div("row", labels.length > 0 ? labelChips(labels) : span("quiet", "It has no labels.")),
  pagedList("query($id: ID!, $after: String) { system(id: $id) { page: stacks(first: 20, after: $after) { nodes { id enforcement } pageInfo { hasNextPage endCursor } } } }",
    id, (/** @type {Stack} */ stack) => element("li", { class: "entry row spread" }, span("", span("quiet", "Stack "), ownerLink("stack", stack.id)), enforcementBadge(stack.enforcement)),
    "No stack applies to it."));

/** @param {import("./owner.js").Owner & Fields} system */
function exceptionsCard({ id, stacks, features }) {
  const names = [...new Set(stacks.nodes.flatMap((stack) => stack.exceptionNames))];
  const ask = () => askForException(id, { name: names.length === 1 ? names[0] : "", reason: "" }, names);
  return card("Exceptions", element("button", { class: "link", click: ask }, "Add an exception"),
    features.exceptions.length > 0
      ? element("ul", { class: "entries" }, features.exceptions.map((exception) => exceptionEntry(exception, false)))
      : element("p", { class: "quiet" }, "It holds none."));
}

/** @param {string} id */
const decisionsCard = (id) => card("Latest decisions", element("a", { href: linkTo("explain", { system: id }) }, "Try a request"), pagedList(
  `query($id: ID!, $after: String) { page: decisions(system: $id, first: 6, after: $after) { nodes { ${loggedFields} } pageInfo { hasNextPage endCursor } } }`,
  id, loggedEntry, "None yet."));
