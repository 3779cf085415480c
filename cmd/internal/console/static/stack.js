// A stack's page.

import { query, session } from "./api.js";
import { div, element, load, relativeTime, span, table } from "./dom.js";
import { exceptionEntry, exceptionFields } from "./exceptions.js";
import { labelChips, pagedList } from "./lists.js";
import { addRuleLink, card, daysAgo, historyCard, later, modulesCard, noLog, ruleFields, ruleName, showOwner, tile } from "./owner.js";
import { enforcementBadge } from "./owners.js";
import { linkTo, ownerLink } from "./route.js";
import { selectorFields, selectorInWords, selectorModule } from "./selectors.js";

/** @typedef {import("./owner.js").Owner & {enforcement: string, exceptionNames: string[], systems: {totalCount: number}}} Stack */
/** @typedef {import("./owner.js").Rule & {fired: number, waived: number, lastFiredAt: string | null}} Rule */

const pageFields = "pageInfo { hasNextPage endCursor }";

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showStack(into, parameters) {
  showOwner(into, "stack", parameters.get("id") ?? "", "enforcement exceptionNames systems { totalCount }", (/** @type {Stack} */ stack) => {
    const { id, contents } = stack;
    return [
      contents && (session.hasLog ? counts(stack) : noLog()),
      contents && rulesCard(id),
      div("columns",
        div("stack", coverageCard(stack), contents && missedCard(id)),
        div("stack", exceptionsCard(stack), contents && modulesCard(stack), contents && historyCard(id))),
    ];
  });
}

/** @param {Stack} stack */
const counts = ({ id, systems, enforcement }) => later("tiles", async () => {
  /** @type {{all: {totalCount: number}, denied: {totalCount: number}, stack: {wouldDeny: {totalCount: number}}}} */
  const { all, denied, stack } = await query(`query($id: ID!, $since: Time) {
    all: decisions(stack: $id, since: $since, first: 0) { totalCount }
    denied: decisions(stack: $id, since: $since, stackVerdict: DENY, first: 0) { totalCount }
    stack(id: $id) { wouldDeny(first: 0) { totalCount } }
  }`, { id, since: daysAgo(1) });
  return [
    tile(systems.totalCount === 1 ? "system" : "systems", systems.totalCount), tile("decisions in the last day", all.totalCount),
    tile("of those denied by it", denied.totalCount, "deny"),
    (enforcement === "MONITOR" || stack.wouldDeny.totalCount > 0) && tile("in the log that its monitored rules would deny", stack.wouldDeny.totalCount, "note"),
  ];
});

/** @param {string} id */
function rulesCard(id) {
  const periods = [["1", "The last day"], ["7", "The last 7 days"], ["", "All of the log"]];
  const period = element("select", { "aria-label": "Count over", class: "compact", change: () => show() }, periods.map(([value, text]) => element("option", { value }, text)));
  const rules = div("");
  const show = () => load(rules, async () => {
    /** @type {{stack: {rules: Rule[]}}} */
    const { stack } = await query(`query($id: ID!, $since: Time) { stack(id: $id) { rules(since: $since) { ${ruleFields} fired waived lastFiredAt } } }`,
      { id, since: period.value ? daysAgo(Number(period.value)) : null });
    if (stack.rules.length === 0) return element("p", { class: "quiet" }, "It has no rules yet.");
    if (!session.hasLog) return table(["Rule"], stack.rules.map((rule) => [ruleName(rule)]));
    return table(["Rule", "Fired", "Waived", "Last fired"], stack.rules.map((rule) =>
      [ruleName(rule), rule.fired.toLocaleString(), rule.waived.toLocaleString(), span("quiet", rule.lastFiredAt ? relativeTime(rule.lastFiredAt) : "not in this period")]), "counts");
  });
  show();
  return card("Rules", [addRuleLink(id), session.hasLog && period], rules);
}

/** @param {Stack} stack */
const coverageCard = ({ id, enforcement, contents }) => card("Coverage", contents && element("a", { href: linkTo("selectors", { stack: id }) }, "Edit selectors"),
  div("row", enforcementBadge(enforcement), contents && later("", async () => {
    const withoutSelectors = selectorModule(contents.modules) ? "Its Rego selects its systems." : "It has no selectors yet.";
    /** @type {{stack: {selectors: import("./selectors.js").Selector[]}}} */
    const { stack } = await query(`query($id: ID!) { stack(id: $id) { ${selectorFields} } }`, { id });
    return stack.selectors.length > 0 ? stack.selectors.map((selector, i) => div("", i > 0 ? "or " : "", selectorInWords(selector))) : withoutSelectors;
  })),
  pagedList(`query($id: ID!, $after: String) { stack(id: $id) { page: systems(first: 10, after: $after) { nodes { id labels { key value } } ${pageFields} } } }`, id,
    (/** @type {{id: string, labels: {key: string, value: string}[]}} */ system) => element("li", { class: "entry row" }, ownerLink("system", system.id), labelChips(system.labels)),
    "It applies to no system that you can see."));

/** @param {string} id */
const missedCard = (id) => card("Systems that it misses", null, pagedList(
  `query($id: ID!, $after: String) { stack(id: $id) { page: missedSystems(first: 10, after: $after) { nodes { system { id } summary } ${pageFields} } } }`, id,
  (/** @type {{system: {id: string}, summary: string}} */ { system, summary }) => element("li", { class: "entry" }, ownerLink("system", system.id), div("quiet", summary)),
  "None that you can see."));

/** @param {Stack} stack */
const exceptionsCard = ({ id, exceptionNames }) => card("Exceptions", null,
  div("row quiet", exceptionNames.length > 0 ? ["It looks for", ...exceptionNames.map((name) => element("code", {}, name))] : "Its rules name no exception."),
  pagedList(`query($id: ID!, $after: String) { stack(id: $id) { page: exceptions(first: 10, after: $after) { nodes { ${exceptionFields} } ${pageFields} } } }`, id,
    (/** @type {import("./exceptions.js").Exception} */ exception) => exceptionEntry(exception, true), exceptionNames.length > 0 ? "No system that you can see holds one." : ""));
