import { query } from "./api.js";
import { div, element, load, openDialog, span } from "./dom.js";
import { linkTo } from "./route.js";

/** @typedef {{owner: string, path: string, file: string, line: number}} Location */
/** @typedef {{path: string, source: string}} Module */

export const locationFields = "location { owner path file line }";

/** The editor sets this, to give the text of the file that it has open. */
export const unsaved = { read: (/** @type {string} */ _file) => /** @type {string | undefined} */ (undefined) };

/**
 * A button that shows a place in its file.
 * @param {Location} location
 * @param {number | null} revision The one that the place belongs to, or null for a draft.
 */
export function sourceButton(location, revision) {
  return element("button", { type: "button", class: "link mono", title: `Open ${location.file}`, click: () => openSource(location, revision) },
    `${location.path}:${location.line}`);
}

/**
 * @param {Location} location
 * @param {number | null} revision
 */
async function openSource(location, revision) {
  const body = div("stack");
  openDialog(location.file, "", body);
  await load(body, async () => {
    const lines = (await sourceAt(location, revision)).replace(/\n$/, "").split("\n");
    const editing = { owner: location.owner, path: location.path, metadata: location.file.startsWith("metadata/") ? "1" : "", line: String(location.line) };
    return [
      element("pre", { class: "source", tabindex: "0" }, lines.map((text, i) => span(i + 1 === location.line ? "marked" : "", text))),
      revision !== null && element("a", { href: linkTo("edit", editing) }, "Open it in the editor"),
    ];
  });
  body.querySelector(".marked")?.scrollIntoView({ block: "center", inline: "start" });
}

/**
 * @param {Location} location
 * @param {number | null} revision
 */
async function sourceAt({ owner, path, file }, revision) {
  const typed = revision === null ? unsaved.read(file) : undefined;
  if (typed !== undefined) return typed;
  /** @type {{revision: number}} */
  const at = revision === null ? await query("{ revision }") : { revision };
  /** @type {{contentsAt: null | {modules: Module[], metadataModules: Module[]}}} */
  const { contentsAt } = await query("query($owner: ID!, $revision: Int!) { contentsAt(owner: $owner, revision: $revision) { modules { path source } metadataModules { path source } } }", { owner, ...at });
  const found = contentsAt?.[file.startsWith("metadata/") ? "metadataModules" : "modules"].find((module) => module.path === path);
  if (!found) throw new Error("This file is not in the workspace.");
  return found.source;
}
