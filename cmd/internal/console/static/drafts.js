// What has been typed and not saved lasts as long as the tab, so a reload or a stray click loses nothing.

/** @typedef {{owner: string, path: string, isMetadata: boolean}} Place */
/** @typedef {{source: string, version: string | null, path?: string}} Draft The version is that of the module that it started from. A new module has its path here. */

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

/** @returns {Place[]} */
export const draftPlaces = () => Object.keys(sessionStorage).filter((key) => key.startsWith(prefix)).sort().map((key) => {
  const [owner, path, isMetadata] = JSON.parse(key.slice(prefix.length));
  return { owner, path, isMetadata };
});

export function forgetDrafts() {
  for (const place of draftPlaces()) keepDraft(place, null);
}
