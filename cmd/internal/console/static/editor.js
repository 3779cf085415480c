// The editor of one module: its mistakes as they are typed, a request tried on the draft, and then saving.

import { query } from "./api.js";
import { codeField } from "./codefield.js";
import { div, element, failure, fill, form, load, openDialog, span } from "./dom.js";
import { draftAt, keepDraft } from "./drafts.js";
import { formHeading, moduleAt, readOwner } from "./forms.js";
import { goTo, refresh } from "./route.js";
import { savingPanel } from "./saving.js";
import { unsaved } from "./source.js";
import { trial } from "./trial.js";

/** @typedef {import("./forms.js").Owner} Owner */
/** @typedef {import("./drafts.js").Place} Place */
/** @typedef {import("./preview.js").Problem} Problem */

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 * @param {AbortSignal} signal
 */
export async function showEditor(into, parameters, signal) {
  const place = { owner: parameters.get("owner") ?? "", path: parameters.get("path") ?? "", isMetadata: parameters.has("metadata") };
  const page = div("stack");
  fill(into, page);
  let start = () => {};
  await load(page, async () => {
    const owner = await readOwner(place.owner);
    const editor = moduleEditor(owner, place, signal);
    start = () => editor.start(Number(parameters.get("line")) || 1);
    return [formHeading(owner, place.path || (place.isMetadata ? "A new metadata module" : "A new module")), div("columns editing", editor.fields, trial(owner, editor))];
  });
  if (!signal.aborted) start();
}

/**
 * @param {Owner} owner
 * @param {Place} place
 * @param {AbortSignal} signal
 */
function moduleEditor(owner, place, signal) {
  const saved = moduleAt(owner, place);
  const draft = draftAt(place);
  let version = draft ? draft.version : saved?.version ?? null;
  const usualPath = place.isMetadata ? "features/features.rego" : { library: "new.rego" }[owner.kind] ?? "policy/new.rego";
  const path = element("input", { required: true, spellcheck: "false", value: draft?.path ?? (place.path || usualPath), input: moved });
  const code = codeField("Rego", () => changed());
  const mistakes = element("ul", { class: "stack mistakes", "aria-label": "Mistakes", "aria-live": "polite" });
  const discard = element("button", { type: "button", class: "link", hidden: !draft, click: revert }, "Discard the draft");
  const file = () => `${place.isMetadata ? "metadata" : { library: "libraries" }[owner.kind] ?? `${owner.kind}s`}/${owner.id}/${path.value.trim()}`;

  /** @param {object} edit */
  const changeOf = (edit) => {
    const expect = [{ path: path.value.trim(), version }];
    return [place.isMetadata ? { putMetadataModules: { system: owner.id, expect, ...edit } } : { putModules: { owner: owner.id, expect, ...edit } }];
  };
  const changes = () => changeOf({ put: [{ path: path.value.trim(), source: code.value }] });
  const forget = () => keepDraft(place, null);
  const done = { sent: forget, saved: () => goTo(owner.kind, { id: owner.id }), canApply: place.isMetadata ? owner.viewerCanManageMetadata : owner.viewerCanEdit };
  const saving = savingPanel({ ...done, changes, place: showInPlace });

  function changed() {
    discard.hidden = code.value === (saved?.source ?? "");
    keepDraft(place, discard.hidden ? null : { source: code.value, version, path: path.value.trim() });
    saving.changed();
  }

  function moved() {
    version = null; // at another path it is a new module
    changed();
  }

  // It types the saved text over the draft, so that it can be undone.
  function revert() {
    version = saved?.version ?? null;
    code.retype(saved?.source ?? "");
  }

  /** @param {import("./saving.js").Problems} problems */
  function showInPlace({ userErrors, warnings }) {
    /** @param {Problem} problem */
    const isHere = ({ location }) => location?.file === file() || location?.file === "draft.rego";
    /** @param {Problem} problem */
    const isClash = ({ code: kind }) => kind === "STALE_REVISION";
    const distinct = new Map([...warnings, ...userErrors].filter(isHere).map((problem) => [`${problem.location?.line} ${problem.message}`, problem]));
    const marks = [...distinct.values()].sort((a, b) => Number(userErrors.includes(b)) - Number(userErrors.includes(a))).map((problem) =>
      ({ message: problem.message, location: /** @type {import("./preview.js").Span} */ (problem.location), isError: userErrors.includes(problem) }));
    code.mark(marks);
    fill(mistakes, userErrors.some(isClash) && clashNotice(), marks.map(({ message, location, isError }) => element("li", { class: isError ? "notice error" : "notice" },
      element("button", { type: "button", class: "link mono", click: () => code.goTo(location.line, location.column) }, `Line ${location.line}`), ` ${message}`)));
    return { userErrors: userErrors.filter((error) => !isHere(error) && !isClash(error)), warnings: warnings.filter((warning) => !isHere(warning)) };
  }

  const clashNotice = () => element("li", { class: "notice error" },
    version === null ? "There is a module at this path already. " : "Someone has changed this module since your draft began. ",
    element("button", { type: "button", class: "link", click: showTheirs }, "Show theirs"));

  function showTheirs() {
    const body = div("stack");
    const dialog = openDialog("The module as it is saved now", "", body);
    load(body, async () => {
      const theirs = moduleAt(await readOwner(owner.id), { ...place, path: path.value.trim() });
      const keepMine = () => {
        version = theirs?.version ?? null;
        dialog.close();
        changed();
      };
      const takeTheirs = () => {
        forget();
        refresh();
      };
      return [
        theirs ? element("pre", { class: "result-text", tabindex: "0" }, theirs.source) : "It has been removed.",
        div("row", element("button", { click: keepMine }, "Let my draft replace it"), element("button", { click: takeTheirs }, "Discard my draft")),
      ];
    });
  }

  async function format() {
    const source = code.value;
    try {
      /** @type {{formatRego: {source: string | null, userErrors: Problem[]}}} */
      const { formatRego } = await query("query($source: String!) { formatRego(source: $source) { source userErrors { code message location { file line column endLine endColumn } } } }", { source });
      if (code.value !== source) return;
      if (formatRego.source === null) mistakes.append(...showInPlace({ userErrors: formatRego.userErrors, warnings: [] }).userErrors.map(({ message }) => element("li", {}, failure(message))));
      else if (formatRego.source !== source) code.retype(formatRego.source);
    } catch (error) {
      fill(mistakes, element("li", {}, failure(error)));
    }
  }

  function remove() {
    const removal = savingPanel({ ...done, changes: () => changeOf({ remove: [place.path] }), verbs: { save: "Remove", propose: "Propose" } });
    openDialog(`Remove ${place.path}`, "medium", form("stack", removal.submit, removal.panel));
    removal.changed();
  }

  code.value = draft?.source ?? saved?.source ?? "";
  unsaved.read = (wanted) => (!signal.aborted && wanted === file() ? code.value : undefined);
  return {
    changes,
    fields: form("card stack", saving.submit,
      !saved && element("label", {}, "Path", path),
      code.field, mistakes,
      div("row spread",
        span("row", element("button", { type: "button", click: format }, "Format"), discard),
        saved && element("button", { type: "button", class: "link", click: remove }, "Remove the module")),
      saving.panel),
    /** @param {number} line */
    start(line) {
      code.goTo(line, 1);
      saving.changed();
    },
  };
}
