// Coverage: which stacks apply to which systems. The server filters and pages,
// so the page does the same work for 10,000 systems as for 50.

import { query } from "./api.js";
import { count, div, element, fill, form, load, span } from "./dom.js";
import { expiry } from "./exceptions.js";
import { labelChips, pager } from "./lists.js";
import { linkTo, ownerLink, remember } from "./route.js";

/** @typedef {{name: string, active: boolean, expiresAt: string | null}} Exception */
/** @typedef {{id: string, enforcement: string}} Stack */
/**
 * @typedef {object} System
 * @property {string} id
 * @property {string} name
 * @property {{key: string, value: string}[]} labels
 * @property {{totalCount: number, nodes: Stack[]}} stacks
 * @property {{exceptions: Exception[]}} features
 */
/** @typedef {import("./lists.js").PageInfo} PageInfo */
/** @typedef {import("./lists.js").Paging} Paging */

const pageSize = 50;

const systemsQuery = `query($matching: SelectorInput, $search: String, $covered: Boolean, $first: Int, $after: String, $last: Int, $before: String) {
  uncovered: systems(matching: $matching, search: $search, covered: false) { totalCount }
  systems(matching: $matching, search: $search, covered: $covered, first: $first, after: $after, last: $last, before: $before) {
    totalCount
    pageInfo { hasNextPage hasPreviousPage startCursor endCursor }
    nodes {
      id name labels { key value }
      stacks(first: 20) { totalCount nodes { id enforcement } }
      features { exceptions { name active expiresAt } }
    }
  }
}`;

/**
 * Reads "environment=prod* pci" as a selector.
 * @param {string} text
 */
function selectorOf(text) {
  const include = text.split(/\s+/).filter(Boolean).map((part) => {
    const [key, ...value] = part.split("=");
    return { key, values: value.length > 0 ? [value.join("=")] : [] };
  });
  return include.length > 0 ? { include } : null;
}

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showCoverage(into, parameters) {
  const label = element("input", { placeholder: "environment=prod*", spellcheck: "false", value: parameters.get("label") ?? "" });
  const search = element("input", { type: "search", spellcheck: "false", value: parameters.get("search") ?? "" });
  const onlyUncovered = element("input", { type: "checkbox", checked: parameters.has("uncovered"), change: () => filter() });
  const stacks = div("row");
  const list = element("div", { class: "stack", tabindex: "-1" });

  const filters = () => ({ label: label.value.trim(), search: search.value.trim(), uncovered: onlyUncovered.checked ? "1" : "" });
  /** @param {Paging} paging */
  const show = (paging) => load(list, async () => {
    const chosen = filters();
    /** @type {{uncovered: {totalCount: number}, systems: {totalCount: number, pageInfo: PageInfo, nodes: System[]}}} */
    const { uncovered, systems } = await query(systemsQuery,
      { ...paging, matching: selectorOf(chosen.label), search: chosen.search, covered: chosen.uncovered ? false : null });
    return [
      uncovered.totalCount > 0 && !chosen.uncovered && element("p", { class: "notice" },
        `${count(uncovered.totalCount, "system")} under no stack at all. `, element("a", { href: linkTo("coverage", { ...chosen, uncovered: "1" }) }, "Show only those")),
      div("card stack", systems.nodes.length > 0 && table(systems.nodes), pager(count(systems.totalCount, "system"), systems.pageInfo, pageSize, turn)),
    ];
  });
  /** @param {Paging} paging */
  const turn = (paging) => show(paging).then(() => list.focus());
  const filter = () => {
    remember("coverage", filters());
    show({ first: pageSize });
  };

  fill(into, element("h1", {}, "Coverage"), div("stack",
    form("card filters", filter,
      element("label", {}, "Labels", label), element("label", {}, "Id or name", search),
      element("label", { class: "inline" }, onlyUncovered, "Only those with no stack"),
      element("button", { class: "primary" }, "Filter")),
    stacks, list));
  show({ first: pageSize });
  load(stacks, stackSummary);
}

async function stackSummary() {
  /** @type {{stacks: {totalCount: number, nodes: (Stack & {systems: {totalCount: number}})[]}}} */
  const { stacks } = await query("{ stacks(first: 24) { totalCount nodes { id enforcement systems { totalCount } } } }");
  return [
    span("quiet", `${count(stacks.totalCount, "stack")}:`),
    ...stacks.nodes.map((stack) => stackChip(stack, ` · ${count(stack.systems.totalCount, "system")}`)),
    andMore(stacks),
  ];
}

/** @param {{totalCount: number, nodes: unknown[]}} page */
const andMore = ({ totalCount, nodes }) => totalCount > nodes.length && span("quiet", `and ${totalCount - nodes.length} more`);

/** @param {Stack} stack */
function stackChip({ id, enforcement }, note = "") {
  const state = enforcement.toLowerCase();
  return element("a", { class: `chip ${state}`, href: linkTo("stack", { id }) }, id, state !== "enforce" && ` (${state})`, note);
}

/** @param {System[]} systems */
function table(systems) {
  return element("table", {},
    element("thead", {}, element("tr", {}, ["System", "Labels", "Stacks", "Exceptions"].map((name) => element("th", { scope: "col" }, name)))),
    element("tbody", {}, systems.map(({ id, name, labels, stacks, features }) => element("tr", { class: stacks.totalCount === 0 ? "uncovered" : "" },
      element("th", { scope: "row" }, ownerLink("system", id), name !== id && div("quiet", name)),
      element("td", {}, div("row", labelChips(labels))),
      element("td", {}, div("row", stacks.totalCount === 0 && span("badge note", "NO STACK"), stacks.nodes.map((stack) => stackChip(stack)), andMore(stacks))),
      element("td", {}, features.exceptions.map((exception) => div("row", element("code", {}, exception.name), expiry(exception))))))));
}
