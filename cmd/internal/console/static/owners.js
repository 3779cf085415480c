// The lists of systems, stacks and libraries.

import { query, session } from "./api.js";
import { capital, count, div, element, fill, form, load, openDialog, relativeTime, span, table } from "./dom.js";
import { labelChips, pager } from "./lists.js";
import { goTo, linkTo, ownerLink, remember } from "./route.js";
import { savingPanel } from "./saving.js";

/**
 * @typedef {object} Owner
 * @property {string} id
 * @property {string} name
 * @property {string | null} updatedAt
 * @property {string | null} updatedBy
 * @property {{key: string, value: string}[]} [labels]
 * @property {string} [enforcement]
 * @property {{totalCount: number}} related
 */
/** @typedef {keyof kinds} Kind */

const kinds = {
  system: { list: "systems", fields: "labels { key value } related: stacks { totalCount }", columns: ["Labels", "Stacks"], relatedNoun: "stack", is: "one application, with labels and its own Rego" },
  stack: { list: "stacks", fields: "enforcement related: systems { totalCount }", columns: ["Enforcement", "Applies to"], relatedNoun: "system", is: "policy that is forced on every system that its selectors match" },
  library: { list: "libraries", fields: "related: users { totalCount }", columns: ["Used by"], relatedNoun: "user", is: "Rego that systems and stacks share" },
};
const orders = [["ID", "Id"], ["NAME", "Name"], ["UPDATED_AT", "Last changed"], ["CREATED_AT", "Newest"]];
const pageSize = 50;

/** @param {string} enforcement */
export const enforcementBadge = (enforcement) => span(`badge ${{ ENFORCE: "open", MONITOR: "note" }[enforcement] ?? ""}`, enforcement);

/**
 * @param {Kind} kind
 * @returns {(into: HTMLElement, parameters: URLSearchParams) => void}
 */
export const showOwners = (kind) => (into, parameters) => {
  const { list: plural, fields, columns, is } = kinds[kind];
  const search = element("input", { type: "search", spellcheck: "false", value: parameters.get("search") ?? "" });
  const order = element("select", { change: () => filter() }, orders.map(([value, text]) => element("option", { value, selected: value === parameters.get("order") }, text)));
  const list = element("div", { class: "card stack", tabindex: "-1" });

  /** @param {import("./lists.js").Paging} paging */
  const show = (paging) => load(list, async () => {
    /** @type {{page: {totalCount: number, pageInfo: import("./lists.js").PageInfo, nodes: Owner[]}}} */
    const { page } = await query(`query($search: String, $order: OwnerOrder, $first: Int, $after: String, $last: Int, $before: String) {
      page: ${plural}(search: $search, orderBy: $order, first: $first, after: $after, last: $last, before: $before) {
        totalCount pageInfo { hasNextPage hasPreviousPage startCursor endCursor } nodes { id name updatedAt updatedBy ${fields} }
      } }`, { ...paging, search: search.value.trim(), order: { field: order.value, direction: order.value.endsWith("_AT") ? "DESC" : "ASC" } });
    if (page.totalCount === 0) return element("p", { class: "quiet" }, search.value.trim() ? "None has that in its id or its name." : `There are none that you can see. A ${kind} is ${is}.`);
    return [
      table([capital(kind), ...columns, "Last changed"], page.nodes.map((owner) => row(kind, owner))),
      pager(`${page.totalCount.toLocaleString()} ${page.totalCount === 1 ? kind : plural}`, page.pageInfo, pageSize, (to) => show(to).then(() => list.focus())),
    ];
  });
  const filter = () => {
    remember(plural, { search: search.value.trim(), order: order.value });
    show({ first: pageSize });
  };

  fill(into,
    div("row spread heading", element("h1", {}, capital(plural)), span("row",
      kind !== "library" && element("a", { href: linkTo("libraries", {}) }, "Libraries"),
      session.canAdminister && element("button", { click: () => create(kind) }, `New ${kind}`))),
    div("stack", form("card filters", filter, element("label", {}, "Id or name", search), element("label", {}, "Order", order), element("button", { class: "primary" }, "Filter")), list));
  show({ first: pageSize });
};

/**
 * @param {Kind} kind
 * @param {Owner} owner
 */
const row = (kind, { id, name, updatedAt, updatedBy, labels, enforcement, related }) => [
  [ownerLink(kind, id), name !== id && div("quiet", name)],
  ...(labels ? [div("row", labelChips(labels))] : []),
  ...(enforcement ? [enforcementBadge(enforcement)] : []),
  count(related.totalCount, kinds[kind].relatedNoun),
  updatedAt && span("quiet", relativeTime(updatedAt), ` by ${updatedBy}`),
];

/** @param {Kind} kind */
function create(kind) {
  const id = element("input", { required: true, pattern: "[A-Za-z0-9_\\-]{1,64}", title: "1 to 64 letters, digits, _ or -", autocomplete: "off", spellcheck: "false" });
  const name = element("input", { autocomplete: "off" });
  const saving = savingPanel({
    changes: () => [{ [`create${capital(kind)}`]: { id: id.value, name: name.value.trim() } }],
    saved: () => goTo(kind, { id: id.value }), canApply: true, verbs: { save: "Create", propose: "Propose" },
  });
  openDialog(`New ${kind}`, "medium", form("stack", saving.submit, element("label", {}, "Id", id), element("label", {}, "Name", name), saving.panel));
  id.focus();
}
