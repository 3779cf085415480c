// What views share to pick from long lists. The server searches and pages, so a page stays small however many there are.

import { query } from "./api.js";
import { div, element, load, span } from "./dom.js";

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
