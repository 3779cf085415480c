// Draws revisions and diffs.

import { query } from "./api.js";
import { div, element, load, relativeTime, span } from "./dom.js";
import { linkTo } from "./route.js";

/** @typedef {{number: number, author: string, message: string, summary: string, committedAt: string, proposalId: string | null}} Revision */

export const revisionFields = "number author message summary committedAt proposalId";

/**
 * One line of a list of revisions, which opens its diff.
 * @param {Revision} revision
 * @param {string} [owner] The one whose history it is in.
 */
export function revisionEntry({ number, author, message, summary, committedAt, proposalId }, owner) {
  const diffs = div("stack");
  const showOwn = () => load(diffs, async () => [
    ...await compared(number - 1, number, owner, "It changed no policy."),
    div("row",
      proposalId && element("a", { href: linkTo("inbox", { id: proposalId }) }, "The proposal"),
      owner && element("button", { class: "link", click: showSince }, "Compare with now")),
  ]);
  const showSince = () => load(diffs, async () => {
    /** @type {{revision: number}} */
    const { revision } = await query("{ revision }");
    return [
      div("row", span("quiet", `From revision ${number} to now`), element("button", { class: "link", click: showOwn }, "Show only this revision")),
      ...await compared(number, revision, owner, "Nothing has changed since."),
    ];
  });
  const entry = element("details", { class: "entry" },
    element("summary", {}, element("strong", {}, `${number}. `), message || summary,
      div("quiet", `${author} · `, relativeTime(committedAt), message && summary !== message && ` · ${summary}`)),
    diffs);
  entry.addEventListener("toggle", showOwn, { once: true });
  return element("li", {}, entry);
}

/**
 * @param {number} from
 * @param {number} to
 * @param {string | undefined} owner
 * @param {string} ifSame
 */
async function compared(from, to, owner, ifSame) {
  // One revision's own edits are stored, so reading them undoes no history.
  const field = to === from + 1 && !owner ? `revisionByNumber(number: ${to}) { changes { diff } }` : `compareRevisions(from: ${from}, to: ${to}, owner: $owner) { diff }`;
  /** @type {{found: null | {diff: string}[] | {changes: {diff: string}[]}}} */
  const { found } = await query(`query${field.includes("$owner") ? "($owner: ID)" : ""} { found: ${field} }`, { owner });
  const changes = Array.isArray(found) ? found : found?.changes ?? [];
  return changes.length > 0 ? diffBlocks(changes) : [div("quiet", ifSame)];
}

/**
 * The first few diffs, and the rest behind a fold.
 * @param {{diff: string}[]} changes
 */
export function diffBlocks(changes) {
  const atOnce = 20;
  const rest = changes.slice(atOnce);
  const more = element("details", {}, element("summary", { class: "quiet" }, `And ${rest.length} more`));
  more.addEventListener("toggle", () => more.append(div("stack", diffBlocks(rest))), { once: true });
  /** @type {HTMLElement[]} */
  const blocks = changes.slice(0, atOnce).map(({ diff }) => diffBlock(diff));
  return rest.length > 0 ? [...blocks, more] : blocks;
}

/** @param {string} diff */
function diffBlock(diff) {
  const lines = diff.trimEnd().split("\n");
  const rows = [];
  // A hunk says how many lines it has, so a module's own text cannot pass for the name of a file.
  for (let i = 0, left = 0; i < lines.length; i++) {
    const line = lines[i];
    const hunk = /^@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/.exec(line);
    if (left > 0 || line.startsWith("\\")) {
      left -= { "+": 1, "-": 1, "\\": 0 }[line[0]] ?? 2;
      if (line[0] !== "\\") rows.push(span({ "+": "added", "-": "removed" }[line[0]] ?? "", showHidden(line)));
    } else if (!line.startsWith("--- a/")) {
      left = hunk ? Number(hunk[1] ?? 1) + Number(hunk[2] ?? 1) : 0;
      rows.push(span("place", showHidden(line.replace(/^\+\+\+ b\//, ""))));
    }
  }
  return element("pre", { class: "diff", tabindex: "0" }, rows);
}

/**
 * Spells out the characters that would hide or reorder what a reviewer reads.
 * @param {string} text
 */
const showHidden = (text) => text.replace(/[\p{Bidi_Control}\u200b\u2060\ufeff\u2028\u2029]/gu, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
