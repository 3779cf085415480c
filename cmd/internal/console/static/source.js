import { query } from "./api.js";
import { div, element, load, openDialog, span } from "./dom.js";

/** @typedef {{owner: string, path: string, file: string, line: number}} Location */
/** @typedef {{path: string, source: string}} Module */

export const locationFields = "location { owner path file line }";

/**
 * A button that shows a place in its file.
 * @param {Location} location
 * @param {number} revision The revision that the place belongs to.
 */
export function sourceButton(location, revision) {
  return element("button", { type: "button", class: "link mono", title: `Open ${location.file}`, click: () => openSource(location, revision) },
    `${location.path}:${location.line}`);
}

/**
 * @param {Location} location
 * @param {number} revision
 */
async function openSource(location, revision) {
  const body = div("stack");
  openDialog(location.file, "", body);
  await load(body, async () => {
    const lines = (await sourceAt(location, revision)).replace(/\n$/, "").split("\n");
    return element("pre", { class: "source", tabindex: "0" }, lines.map((text, i) => span(i + 1 === location.line ? "marked" : "", text)));
  });
  body.querySelector(".marked")?.scrollIntoView({ block: "center", inline: "start" });
}

/**
 * Returns a file as it was at a revision.
 * @param {Location} location
 * @param {number} revision
 */
async function sourceAt(location, revision) {
  const isMetadata = location.file.startsWith("metadata/");
  /** @type {{node: null | {revision: number, modules: Module[], metadataModules?: Module[]}}} */
  const { node } = await query(`query($id: ID!) { node(id: $id) {
    ... on PolicyOwner { revision modules { path source } } ... on System { metadataModules { path source } }
  } }`, { id: location.owner });
  let source = (isMetadata ? node?.metadataModules : node?.modules)?.find((module) => module.path === location.path)?.source;
  if (!node || node.revision > revision) {
    for await (const edit of editsSince(location.owner, revision)) {
      if (edit.path === location.path && edit.part === (isMetadata ? "METADATA" : "MODULE")) source = String(edit.before);
    }
  }
  if (source === undefined) throw new Error("This file is not in the workspace.");
  return source;
}

/** @typedef {{part: string, path: string, before: unknown}} Edit */

/**
 * Yields an owner's edits after a revision, newest first.
 * @param {string} owner
 * @param {number} revision
 */
async function* editsSince(owner, revision) {
  /** @type {string | null} */
  let after = null;
  do {
    /** @type {{revisions: {nodes: {number: number, changes: {edits: Edit[]}[]}[], pageInfo: {endCursor: string | null}}}} */
    const { revisions } = await query(`query($owner: ID!, $after: String) { revisions(owner: $owner, first: 20, after: $after) {
      nodes { number changes { edits { part path before } } } pageInfo { endCursor }
    } }`, { owner, after });
    for (const { number, changes } of revisions.nodes) {
      if (number <= revision) return;
      yield* changes.flatMap((change) => change.edits);
    }
    after = revisions.pageInfo.endCursor;
  } while (after);
}
