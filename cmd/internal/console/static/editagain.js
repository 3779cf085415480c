// Takes the modules of a proposal that came to nothing back into the editor.

import { query } from "./api.js";
import { div, element, failure, load } from "./dom.js";
import { draftAt, keepDraft } from "./drafts.js";
import { moduleAt, readOwner } from "./forms.js";
import { editorLink } from "./route.js";

/** @typedef {{part: string, path: string, before: unknown, after: unknown}} Edit */

/** @param {string} id The proposal's. */
export function editAgainButtons(id) {
  const mostShown = 10;
  const row = div("row");
  load(row, async () => {
    /** @type {{proposal: {changes: {ownerId: string, edits: Edit[]}[]}}} */
    const { proposal } = await query("query($id: ID!) { proposal(id: $id) { changes { ownerId edits { part path before after } } } }", { id });
    const putsModule = (/** @type {Edit} */ { part, after }) => ["MODULE", "METADATA"].includes(part) && typeof after === "string";
    return proposal.changes.flatMap(({ ownerId, edits }) => edits.filter(putsModule).map((edit) =>
      element("button", { click: () => editAgain(ownerId, edit).catch((error) => row.append(failure(error))) }, `Edit ${edit.path} again`))).slice(0, mostShown);
  });
  return row;
}

/**
 * @param {string} owner
 * @param {Edit} edit
 */
async function editAgain(owner, { part, path, before, after }) {
  const place = { owner, path, isMetadata: part === "METADATA" };
  const saved = moduleAt(await readOwner(owner), place);
  // No module has this version, so the editor asks before it replaces what someone has saved since.
  const version = (saved?.source ?? null) === before ? saved?.version ?? null : "earlier";
  if (!draftAt(place)) keepDraft(place, { source: String(after), version });
  location.hash = editorLink(place);
}
