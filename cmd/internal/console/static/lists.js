// What views share to show and to pick from long lists. The server searches and pages, so a page stays small however many there are.

import { query } from "./api.js";
import { div, element, failure, load, span } from "./dom.js";
import { linkTo } from "./route.js";

/** @typedef {{hasNextPage: boolean, hasPreviousPage: boolean, startCursor: string, endCursor: string}} PageInfo */
/** @typedef {{first?: number, after?: string, last?: number, before?: string}} Paging */

/**
 * A field for a system's id, and the choices that go with it.
 * @param {string} value
 */
export function systemField(value) {
  const choices = element("datalist", { id: "systems" });
  const system = element("input", { list: "systems", required: true, autocomplete: "off", spellcheck: "false", value, input: () => suggest() });
  const suggest = () => load(choices, async () => {
    /** @type {{systems: {nodes: {id: string, name: string}[]}}} */
    const { systems } = await query("query($search: String) { systems(search: $search, first: 20) { nodes { id name } } }", { search: system.value });
    return systems.nodes.map(({ id, name }) => element("option", { value: id }, name));
  });
  return { system, choices, suggest };
}

/**
 * @param {string} total
 * @param {PageInfo} pageInfo
 * @param {number} size
 * @param {(paging: Paging) => void} turn
 */
export function pager(total, { hasPreviousPage, hasNextPage, startCursor, endCursor }, size, turn) {
  return div("row spread", span("quiet", total), (hasPreviousPage || hasNextPage) && span("row",
    element("button", { disabled: !hasPreviousPage, click: () => turn({ last: size, before: startCursor }) }, "Previous"),
    element("button", { disabled: !hasNextPage, click: () => turn({ first: size, after: endCursor }) }, "Next")));
}

/**
 * A list that grows a page at a time.
 * @template Item
 * @param {string} text A query that takes $id and $after. Its connection has the alias `page`, at its root or one level down.
 * @param {string} id
 * @param {(item: Item) => HTMLElement} entry
 * @param {string} ifNone
 */
export function pagedList(text, id, entry, ifNone) {
  /** @typedef {{page: {nodes: Item[], pageInfo: PageInfo}}} Holder */
  const list = element("ul", { class: "entries", tabindex: "-1" });
  /** @param {string | null} after */
  async function extend(after) {
    try {
      /** @type {Holder & Record<string, Holder>} */
      const data = await query(text, { id, after });
      const { nodes, pageInfo } = data.page ?? data[Object.keys(data)[0]].page;
      const more = element("li", { class: "entry" }, element("button", { class: "link", click: () => {
        more.remove();
        list.focus({ preventScroll: true });
        extend(pageInfo.endCursor);
      } }, "Show more"));
      list.append(...nodes.map((node) => entry(node)), ...(pageInfo.hasNextPage ? [more] : []));
      if (list.children.length === 0) list.append(element("li", { class: "quiet" }, ifNone));
    } catch (error) {
      list.append(element("li", {}, failure(error)));
    }
  }
  extend(null);
  return list;
}

/**
 * The rows of a form, with buttons to add and remove them.
 * @template Item
 * @param {Item[]} items
 * @param {Item} blank
 * @param {string} noun
 * @param {(item: Item) => {shown: HTMLElement, read: () => Item}} makeRow
 * @param {() => void} changed
 */
export function editableRows(items, blank, noun, makeRow, changed) {
  /** @type {Map<HTMLElement, () => Item>} */
  const rows = new Map();
  const adder = element("button", { type: "button", class: "link", click: () => add(blank).querySelector("input")?.focus() }, `Add a ${noun}`);
  const shown = div("stack", div("", adder));
  /** @param {Item} item */
  function add(item) {
    const { shown: fields, read } = makeRow(item);
    const remove = () => {
      rows.delete(row);
      row.remove();
      adder.focus();
      changed();
    };
    const row = div("editable", fields, element("button", { type: "button", "aria-label": `Remove this ${noun}`, title: `Remove this ${noun}`, click: remove }, "✕"));
    row.addEventListener("input", changed);
    rows.set(row, read);
    adder.parentElement?.before(row);
    return row;
  }
  items.forEach(add);
  return { shown, read: () => [...rows.values()].map((read) => read()) };
}

/**
 * The glob that matches only this text.
 * @param {string} text
 */
const literal = (text) => text.replace(/[*?[\]{}\\]/g, "\\$&").replace(/\s/g, "?");

/**
 * Labels, each of which leads to the systems that have it.
 * @param {{key: string, value: string}[]} labels
 */
export const labelChips = (labels) => labels.map(({ key, value }) =>
  element("a", { class: "chip", href: linkTo("coverage", { label: `${literal(key)}=${literal(value)}` }) }, `${key}=${value}`));
