// Access: for one resource, a grid of subjects and actions. Each cell opens its explanation.

import { query } from "./api.js";
import { count, div, element, fill, form, load, openDialog, span } from "./dom.js";
import { compact, parseTyped } from "./json.js";
import { pager, systemField } from "./lists.js";
import { linkTo, remember } from "./route.js";
import { decisionFragments, decisionTree } from "./tree.js";

/** @typedef {import("./lists.js").PageInfo} PageInfo */
/** @typedef {import("./lists.js").Paging} Paging */
/** @typedef {{totalCount: number, nodes: string[], pageInfo: PageInfo}} Names */
/** @typedef {{subjects: Names, actions: Names, resources: Names, leftOut: string[]}} Range */
/** @typedef {{system: string, resource: string, context: unknown}} Question */
/** @typedef {{allowed: Set<string>, failed: number, firstFailure: string | null, revision: number}} Answers */
/**
 * @typedef {object} AccessPage
 * @property {{subject: string, action: string}[]} nodes
 * @property {PageInfo} pageInfo
 * @property {number} failed
 * @property {string | null} firstFailure
 */

const [rows, columns] = [20, 20];

const rangeQuery = `query($system: ID!, $subject: String, $action: String, $first: Int, $after: String, $last: Int, $before: String) {
  system(id: $system) { accessRange {
    subjects(search: $subject, first: $first, after: $after, last: $last, before: $before) {
      totalCount nodes pageInfo { hasNextPage hasPreviousPage startCursor endCursor }
    }
    actions(search: $action, first: ${columns}) { totalCount nodes }
    resources(first: 1) { totalCount nodes }
    leftOut
  } }
}`;

const accessQuery = `query($system: ID!, $subjects: [String!], $action: String, $resource: String, $context: JSON, $after: String) {
  revision
  system(id: $system) { access(subjects: $subjects, action: $action, resource: $resource, context: $context, after: $after) {
    nodes { subject action } pageInfo { hasNextPage endCursor } failed firstFailure
  } }
}`;

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 * @param {AbortSignal} signal
 */
export function showAccess(into, parameters, signal) {
  /** @type {(name: string, attributes: import("./dom.js").Attributes) => HTMLInputElement} */
  const field = (name, attributes) => element("input", { spellcheck: "false", autocomplete: "off", value: parameters.get(name) ?? "", ...attributes });
  const { system, choices, suggest } = systemField(parameters.get("system") ?? "");
  const resources = element("datalist", { id: "resources" });
  const resource = field("resource", { list: "resources", placeholder: "The first in the model", input: () => suggestResources(), focus: () => suggestResources() });
  const [subject, action] = [field("subject", { type: "search" }), field("action", { type: "search" })];
  const context = field("context", { placeholder: '{"network": "office"}' });
  const result = element("div", { class: "stack", tabindex: "-1" });
  system.addEventListener("change", () => (resource.value = ""));

  const suggestResources = () => load(resources, async () => {
    /** @type {{system: {accessRange: Range} | null}} */
    const found = await query("query($system: ID!, $search: String) { system(id: $system) { accessRange { resources(search: $search, first: 20) { nodes } } } }",
      { system: system.value, search: resource.value });
    return found.system?.accessRange.resources.nodes.map((id) => element("option", { value: id }));
  });
  // Pages are turned on what was last asked, whatever has been typed since.
  let asked = new AbortController();
  const filter = () => {
    asked.abort();
    asked = new AbortController();
    const chosen = { system: system.value, resource: resource.value, subject: subject.value.trim(), action: action.value.trim(), context: context.value.trim() };
    const stop = AbortSignal.any([signal, asked.signal]);
    /** @param {Paging} paging */
    const show = (paging) => {
      fill(result, element("p", { class: "card quiet", role: "status" }, "Deciding…"));
      return load(result, () => gridFor(chosen, paging, stop, (next) => show(next).then(() => result.focus())));
    };
    show({ first: rows });
    return chosen;
  };

  fill(into, element("h1", {}, "Who may do what"), div("stack",
    form("card filters", () => remember("access", filter()),
      element("label", {}, "System", system), choices, element("label", {}, "Resource", resource), resources,
      element("label", {}, "Find subjects", subject), element("label", {}, "Find actions", action), element("label", {}, "Context", context),
      element("button", { class: "primary" }, "Show")),
    result));
  suggest().then(() => {
    system.value ||= choices.querySelector("option")?.value ?? "";
    if (signal.aborted) return;
    if (system.value) filter();
    else fill(result, element("p", { class: "notice" }, "There is no system that you may read."));
  });
}

/**
 * @param {Record<"system" | "resource" | "subject" | "action" | "context", string>} chosen
 * @param {Paging} paging
 * @param {AbortSignal} signal
 * @param {(paging: Paging) => void} turn
 */
async function gridFor({ system, resource, subject, action, context }, paging, signal, turn) {
  const range = await rangeOf(system, { ...paging, subject, action });
  const question = { system, resource: resource || range.resources.nodes[0], context: context ? parseTyped(context, "The context") : undefined };
  // What is typed and fits no name in the model is asked as it is.
  const otherAction = range.actions.totalCount === 0 ? action : "";
  if (otherAction) range.actions.nodes = [otherAction];
  if (range.subjects.totalCount === 0 && subject) range.subjects.nodes = [subject];
  const canAsk = question.resource !== undefined && range.subjects.nodes.length > 0 && range.actions.nodes.length > 0;
  const answers = canAsk && await answersTo(question, { subjects: range.subjects.nodes, action: otherAction || null }, signal);
  return [
    ...(answers ? report(question, range, answers, turn) : [element("p", { class: "notice" }, "The object model lacks subjects, actions or resources. Type one in to ask about it.")]),
    element("details", { class: "card quiet", open: !canAsk }, element("summary", {}, "What this leaves out"), range.leftOut.map((text) => element("p", {}, text))),
  ];
}

/**
 * @param {string} system
 * @param {Record<string, unknown>} variables
 */
async function rangeOf(system, variables) {
  /** @type {{system: {accessRange: Range} | null}} */
  const found = await query(rangeQuery, { ...variables, system });
  if (!found.system) throw new Error(`There is no system ${compact(system)}.`);
  return found.system.accessRange;
}

/**
 * Reads every page, since a cell that is missing would pass for a denial.
 * @param {Question} question
 * @param {{subjects: string[], action: string | null}} names
 * @param {AbortSignal} signal
 */
async function answersTo(question, names, signal) {
  /** @type {Answers} */
  const answers = { allowed: new Set(), failed: 0, firstFailure: null, revision: 0 };
  for (let after; ; ) {
    signal.throwIfAborted();
    /** @type {{revision: number, system: {access: AccessPage}}} */
    const { revision, system: { access } } = await query(accessQuery, { ...question, ...names, after });
    for (const { subject, action } of access.nodes) answers.allowed.add(compact([subject, action]));
    answers.revision = revision;
    answers.failed += access.failed;
    answers.firstFailure ??= access.firstFailure;
    if (!access.pageInfo.hasNextPage) return answers;
    after = access.pageInfo.endCursor;
  }
}

/**
 * @param {Question} question
 * @param {Range} range
 * @param {Answers} answers
 * @param {(paging: Paging) => void} turn
 */
function report(question, { subjects, actions }, answers, turn) {
  const head = element("tr", {}, ["Subject", ...actions.nodes].map((name) => element("th", { scope: "col" }, name)));
  const body = subjects.nodes.map((subject) => element("tr", {}, element("th", { scope: "row" }, subject),
    actions.nodes.map((action) => element("td", {}, cell(question, subject, action, answers.allowed.has(compact([subject, action])))))));
  const grid = element("table", { class: "grid" },
    element("caption", {}, "On ", element("code", {}, question.resource), span("quiet", ` in ${question.system}, at revision ${answers.revision}`)), element("thead", {}, head), element("tbody", {}, body));
  return [
    answers.failed > 0 && element("p", { class: "notice error" }, `Deciding fails for ${count(answers.failed, "request")}, which are denied. ${answers.firstFailure}`),
    actions.totalCount > actions.nodes.length && element("p", { class: "notice" }, `These are ${actions.nodes.length} of ${count(actions.totalCount, "action")}. Find others by name.`),
    div("card stack", div("scrolls", grid), pager(`${count(subjects.totalCount, "subject")} found`, subjects.pageInfo, rows, turn)),
  ];
}

/**
 * @param {Question} question
 * @param {string} subject
 * @param {string} action
 * @param {boolean} isAllowed
 */
function cell({ system, resource, context }, subject, action, isAllowed) {
  const verdict = isAllowed ? "Allowed" : "Denied";
  const explain = () => openExplanation(system, { subject, action, resource, context });
  return element("button", { class: isAllowed ? "cell allow" : "cell", "aria-label": `${verdict}: ${subject}, ${action}`, click: explain },
    span("mark", isAllowed ? "✓ " : "✕ "), verdict);
}

/**
 * @param {string} system
 * @param {{subject: string, action: string, resource: string, context: unknown}} input
 */
function openExplanation(system, input) {
  const tree = div("stack");
  openDialog(`${input.subject} · ${input.action} · ${input.resource}`, "", tree);
  load(tree, async () => {
    /** @type {{decide: import("./tree.js").Decision}} */
    const { decide } = await query(`query($system: ID!, $input: JSON!) { decide(system: $system, input: $input, log: false) { ...decision } } ${decisionFragments}`, { system, input });
    return [div("stack", decisionTree(decide)), element("a", { href: linkTo("explain", { system, input: compact(input) }) }, "Change this request")];
  });
}
