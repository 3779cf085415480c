// What has been typed and not saved lasts as long as the tab, so a reload or a stray click loses nothing.

/** @typedef {{owner: string, path: string, isMetadata: boolean}} Place */
/** @typedef {{source: string, version: string | null}} Draft The version is that of the module that it started from. */

const prefix = "overrule.draft.";

/** @param {Place} place */
const keyOf = ({ owner, path, isMetadata }) => prefix + JSON.stringify([owner, path, isMetadata]);

/**
 * @param {Place} place
 * @returns {Draft | null}
 */
export const draftAt = (place) => JSON.parse(sessionStorage.getItem(keyOf(place)) ?? "null");

/**
 * @param {Place} place
 * @param {Draft | null} draft
 */
export function keepDraft(place, draft) {
  sessionStorage.removeItem(keyOf(place));
  try {
    if (draft) sessionStorage.setItem(keyOf(place), JSON.stringify(draft));
  } catch {
    // The tab's storage is full. The text is still in the editor.
  }
}

export function forgetDrafts() {
  for (const key of Object.keys(sessionStorage)) if (key.startsWith(prefix)) sessionStorage.removeItem(key);
}
