// What the forms that edit a system, a stack or a library share.

import { query } from "./api.js";
import { capital, div, element } from "./dom.js";
import { ownerLink } from "./route.js";

/** @typedef {{path: string, source: string, version: string}} Module */
/** @typedef {{id: string, kind: string, viewerCanEdit: boolean, viewerCanManageMetadata: boolean, contents: {modules: Module[], metadataModules: Module[]}}} Owner */

/**
 * Returns an owner that the viewer may read, with its modules.
 * @param {string} id
 * @returns {Promise<Owner>}
 */
export async function readOwner(id) {
  /** @type {{node: null | Owner}} */
  const { node } = await query(`query($id: ID!) { node(id: $id) { kind: __typename ... on PolicyOwner {
    id viewerCanEdit viewerCanManageMetadata contents { modules { path source version } metadataModules { path source version } }
  } } }`, { id });
  if (!node?.contents) throw new Error(`There is no system, stack or library "${id}" that you can read.`);
  return { ...node, kind: node.kind.toLowerCase() };
}

/**
 * The way back from a form to its owner's page, and the form's heading.
 * @param {{kind: string, id: string}} owner
 * @param {string} title
 */
export const formHeading = ({ kind, id }, title) =>
  element("header", { class: "owner" }, div("quiet", `${capital(kind)} `, ownerLink(kind, id)), element("h1", {}, title));

/**
 * @param {Owner} owner
 * @param {import("./drafts.js").Place} place
 */
export const moduleAt = ({ contents }, { path, isMetadata }) => (isMetadata ? contents.metadataModules : contents.modules).find((module) => module.path === path);
