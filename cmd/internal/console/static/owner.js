// What the pages of a system, a stack and a library share, and the whole of a library's.

import { query } from "./api.js";
import { capital, count, div, element, fill, load, relativeTime, span } from "./dom.js";
import { draftAt, draftPlaces } from "./drafts.js";
import { revisionEntry, revisionFields } from "./history.js";
import { listedFields, proposalEntry } from "./inbox.js";
import { pagedList } from "./lists.js";
import { problemNotice } from "./preview.js";
import { editorLink, linkTo, ownerLink } from "./route.js";

/** @typedef {import("./dom.js").Child} Child */
/**
 * @typedef {object} Owner
 * @property {string} id
 * @property {string} name
 * @property {string} description
 * @property {string | null} createdAt
 * @property {string | null} createdBy
 * @property {string | null} updatedAt
 * @property {string | null} updatedBy
 * @property {{name: string}[]} sources
 * @property {null | {modules: {path: string}[], metadataModules: {path: string}[]}} contents
 */
/** @typedef {{title: string | null, location: import("./source.js").Location, enforced: boolean, exceptionNames: string[]}} Rule */

export const ruleFields = "title enforced exceptionNames location { owner path file line }";

/**
 * A card with a heading, and what can be done beside that.
 * @param {string} title
 * @param {Child | Child[]} actions
 * @param {...(Child | Child[])} content
 */
export const card = (title, actions, ...content) =>
  element("section", { class: "card stack", "aria-label": title }, div("row spread", element("h2", {}, title), span("row", actions)), ...content);

/**
 * Draws a page's heading, and then what the kind of owner adds.
 * @template Fields
 * @param {HTMLElement} into
 * @param {string} kind
 * @param {string} id
 * @param {string} fields Those that draw needs, besides an Owner's. They must be ones that anyone who sees the owner may ask for.
 * @param {(owner: Owner & Fields) => Child[]} draw
 */
export function showOwner(into, kind, id, fields, draw) {
  const page = div("stack");
  fill(into, page);
  load(page, async () => {
    /** @type {{owner: null | Owner & Fields}} */
    const { owner } = await query(`query($id: ID!) { owner: ${kind}(id: $id) {
      id name description createdAt createdBy updatedAt updatedBy sources { name } contents { modules { path } metadataModules { path } } ${fields}
    } }`, { id });
    if (!owner) throw new Error(`There is no ${kind} "${id}", or none that you can see.`);
    document.title = `${owner.name} · Overrule`;
    return [heading(kind, owner), ...(owner.contents ? [warnings(id), waiting(id)] : []), ...draw(owner)];
  });
}

/**
 * @param {string} kind
 * @param {Owner} owner
 */
function heading(kind, { id, name, description, createdAt, createdBy, updatedAt, updatedBy, sources, contents }) {
  return element("header", { class: "owner" },
    div("quiet", `${capital(kind)} `, element("code", {}, id)),
    element("h1", {}, name),
    description && element("p", {}, description),
    div("quiet",
      updatedAt && ["Last changed ", relativeTime(updatedAt), ` by ${updatedBy}`],
      createdAt && [" · created ", relativeTime(createdAt), ` by ${createdBy}`],
      sources.length > 0 && [" · written by ", element("a", { href: linkTo("sources", {}) }, sources.map((source) => source.name).join(", "))],
      !contents && `Your roles let you see only the outline of this ${kind}.`));
}

/**
 * Starts empty, and fills once a slow step is done.
 * @param {string} className
 * @param {() => Promise<Child | Child[]>} make
 */
export function later(className, make) {
  const parent = div(className);
  load(parent, make);
  return parent;
}

/** @param {string} id */
const warnings = (id) => later("stack", async () => {
  /** @type {{node: {warnings: import("./preview.js").Problem[]}}} */
  const { node } = await query("query($id: ID!) { node(id: $id) { ... on PolicyOwner { warnings { message location { file line } } } } }", { id });
  const notices = node.warnings.map((warning) => problemNotice(warning, false));
  return notices.length > 2 ? element("details", {}, element("summary", { class: "notice" }, count(notices.length, "warning")), div("stack folded", notices)) : notices;
});

/** @param {string} id */
const waiting = (id) => later("stack", async () => {
  /** @type {{proposals: {nodes: import("./inbox.js").Listed[]}}} */
  const { proposals } = await query(`query($id: ID!) { proposals(owner: $id, status: OPEN, first: 5) { nodes { ${listedFields} } } }`, { id });
  return proposals.nodes.length > 0 && card("Waiting for approval", null, element("ul", { class: "entries" }, proposals.nodes.map((proposal) => proposalEntry(proposal))));
});

/**
 * @param {string} title
 * @param {number} n
 * @param {string} [tone]
 */
export const tile = (title, n, tone = "") => div(`card tile ${n > 0 ? tone : ""}`, element("strong", {}, n.toLocaleString()), span("quiet", title));

export const noLog = () => element("p", { class: "quiet" }, "This server keeps no decision log, so there is nothing to count.");

/** @param {number} days */
export const daysAgo = (days) => new Date(Date.now() - days * 24 * 3600 * 1000).toISOString();

/** @param {Rule} rule */
export const ruleName = ({ title, location, enforced, exceptionNames }) => [
  div("row", element("a", { href: linkTo("edit", { owner: location.owner, path: location.path, line: String(location.line) }) }, title ?? `${location.path}:${location.line}`),
    !enforced && span("badge", "MONITORED")),
  title !== null && div("quiet mono", `${location.path}:${location.line}`),
  exceptionNames.length > 0 && div("row quiet", "Waived by", exceptionNames.map((name) => element("code", {}, name))),
];

/** @param {string} id */
export const addRuleLink = (id) => element("a", { href: linkTo("rule", { owner: id }) }, "Add a rule from the library");

/** @param {import("./drafts.js").Place} place */
function moduleEntry(place) {
  const draft = draftAt(place);
  return element("li", {}, element("a", { class: "entry row spread", href: editorLink(place) }, span("mono link", draft?.path ?? place.path),
    span("row", draft && span("badge note", "UNSAVED DRAFT"), place.isMetadata && span("badge", "METADATA"))));
}

/**
 * @param {Owner} owner
 * @param {boolean} [takesMetadata]
 */
export function modulesCard({ id, contents }, takesMetadata = false) {
  const saved = [
    ...contents?.modules.map(({ path }) => ({ owner: id, path, isMetadata: false })) ?? [],
    ...contents?.metadataModules.map(({ path }) => ({ owner: id, path, isMetadata: true })) ?? [],
  ];
  const onlyDrafted = draftPlaces().filter((place) => place.owner === id && !saved.some(({ path, isMetadata }) => path === place.path && isMetadata === place.isMetadata));
  const entries = [...saved, ...onlyDrafted].map(moduleEntry);
  const newLink = (/** @type {string} */ text, /** @type {boolean} */ isMetadata) => element("a", { href: editorLink({ owner: id, path: "", isMetadata }) }, text);
  return card("Modules", [takesMetadata && newLink("New metadata", true), newLink("New module", false)],
    entries.length > 0 ? element("ul", { class: "entries" }, entries) : element("p", { class: "quiet" }, "It has no Rego yet."));
}

/** @param {string} id */
export const historyCard = (id) => card("History", null, pagedList(
  `query($id: ID!, $after: String) { page: revisions(owner: $id, first: 8, after: $after) { nodes { ${revisionFields} } pageInfo { hasNextPage endCursor } } }`,
  id, (/** @type {import("./history.js").Revision} */ revision) => revisionEntry(revision, id), "Its history is no longer kept."));

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showLibrary(into, parameters) {
  showOwner(into, "library", parameters.get("id") ?? "", "", (owner) => [
    div("columns",
      div("stack", owner.contents && modulesCard(owner), card("Used by", null, pagedList(
        "query($id: ID!, $after: String) { library(id: $id) { page: users(first: 20, after: $after) { nodes { id kind: __typename } pageInfo { hasNextPage endCursor } } } }",
        owner.id, (/** @type {{id: string, kind: string}} */ { id, kind }) => element("li", { class: "entry row" }, ownerLink(kind.toLowerCase(), id), span("quiet", kind)),
        "Nothing that you can read uses it."))),
      owner.contents && historyCard(owner.id)),
  ]);
}
