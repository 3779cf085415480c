// The editor of one module: its mistakes as they are typed, a request tried on the draft, and then saving.

import { query } from "./api.js";
import { codeField } from "./codefield.js";
import { div, element, failure, fill, form, load, openDialog, span } from "./dom.js";
import { draftAt, keepDraft } from "./drafts.js";
import { parseTyped, pretty } from "./json.js";
import { systemField } from "./lists.js";
import { goTo, ownerLink, refresh } from "./route.js";
import { savingPanel } from "./saving.js";
import { unsaved } from "./source.js";
import { decisionFragments, decisionTree } from "./tree.js";

/** @typedef {{path: string, source: string, version: string}} Module */
/** @typedef {{id: string, kind: string, viewerCanEdit: boolean, viewerCanManageMetadata: boolean, contents: {modules: Module[], metadataModules: Module[]}}} Owner */
/** @typedef {import("./drafts.js").Place} Place */
/** @typedef {import("./preview.js").Problem} Problem */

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
  element("header", { class: "owner" }, div("quiet", `${kind[0].toUpperCase()}${kind.slice(1)} `, ownerLink(kind, id)), element("h1", {}, title));

/**
 * @param {Owner} owner
 * @param {Place} place
 */
const moduleAt = ({ contents }, { path, isMetadata }) => (isMetadata ? contents.metadataModules : contents.modules).find((module) => module.path === path);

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
    return [formHeading(owner, place.path || "A new module"), div("columns editing", editor.fields, trial(owner, editor))];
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
  const path = element("input", { required: true, spellcheck: "false", value: place.path || (owner.kind === "library" ? "new.rego" : "policy/new.rego"), input: () => changed() });
  const code = codeField("Rego", () => changed());
  const mistakes = element("ul", { class: "stack mistakes", "aria-label": "Mistakes", "aria-live": "polite" });
  const discard = element("button", { type: "button", class: "link", hidden: !draft, click: () => leave(refresh) }, "Discard the draft");
  const file = () => `${place.isMetadata ? "metadata" : { library: "libraries" }[owner.kind] ?? `${owner.kind}s`}/${owner.id}/${path.value.trim()}`;

  /** @param {object} edit */
  const changeOf = (edit) => {
    const expect = [{ path: path.value.trim(), version }];
    return [place.isMetadata ? { putMetadataModules: { system: owner.id, expect, ...edit } } : { putModules: { owner: owner.id, expect, ...edit } }];
  };
  const changes = () => changeOf({ put: [{ path: path.value.trim(), source: code.value }] });
  /** @param {() => void} then */
  const leave = (then) => {
    keepDraft(place, null);
    then();
  };
  const done = { saved: () => leave(() => goTo(owner.kind, { id: owner.id })), proposed: () => leave(() => {}), canApply: place.isMetadata ? owner.viewerCanManageMetadata : owner.viewerCanEdit };
  const saving = savingPanel({ ...done, changes, place: showInPlace });

  function changed() {
    discard.hidden = code.value === (saved?.source ?? "");
    keepDraft(place, discard.hidden ? null : { source: code.value, version });
    saving.changed();
  }

  /** @param {import("./saving.js").Problems} problems */
  function showInPlace({ userErrors, warnings }) {
    /** @param {Problem} problem */
    const isHere = ({ location }) => location?.file === file() || location?.file === "draft.rego";
    /** @param {Problem} problem */
    const isClash = ({ code: kind }) => kind === "STALE_REVISION" && Boolean(saved);
    const marks = [...userErrors, ...warnings].filter(isHere).map((problem) =>
      ({ message: problem.message, location: /** @type {import("./preview.js").Span} */ (problem.location), isError: userErrors.includes(problem) }));
    code.mark(marks);
    fill(mistakes, userErrors.some(isClash) && clashNotice(), marks.map(({ message, location, isError }) => element("li", { class: isError ? "notice error" : "notice" },
      element("button", { type: "button", class: "link mono", click: () => code.goTo(location.line, location.column) }, `Line ${location.line}`), ` ${message}`)));
    return { userErrors: userErrors.filter((error) => !isHere(error) && !isClash(error)), warnings: warnings.filter((warning) => !isHere(warning)) };
  }

  const clashNotice = () => element("li", { class: "notice error" }, "Someone has changed this module since your draft began. ",
    element("button", { type: "button", class: "link", click: showTheirs }, "Show theirs"));

  function showTheirs() {
    const body = div("stack");
    const dialog = openDialog("The module as it is saved now", "", body);
    load(body, async () => {
      const theirs = moduleAt(await readOwner(owner.id), place);
      const keepMine = () => {
        version = theirs?.version ?? null;
        dialog.close();
        changed();
      };
      return [
        theirs ? element("pre", { class: "result-text", tabindex: "0" }, theirs.source) : "It has been removed.",
        div("row", element("button", { click: keepMine }, "Let my draft replace it"), element("button", { click: () => leave(refresh) }, "Discard my draft")),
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

/**
 * A form that decides a request as if the draft were saved.
 * @param {Owner} owner
 * @param {{changes: () => unknown[], fields: HTMLElement}} editor
 */
function trial(owner, { changes, fields }) {
  const { system, choices, suggest } = systemField(owner.kind === "system" ? owner.id : "");
  const input = element("textarea", { rows: "6", spellcheck: "false" }, pretty({ subject: "", action: "", resource: "" }));
  const result = element("div", { class: "stack", "aria-live": "polite" });
  const decide = () => load(result, async () => {
    /** @type {{decide: import("./tree.js").Decision}} */
    const answer = await query(`query($system: ID!, $input: JSON!, $draft: [ChangeInput!]) {
      decide(system: $system, input: $input, draft: $draft, asProposal: true) { ...decision } } ${decisionFragments}`,
    { system: system.value, input: parseTyped(input.value, "The request"), draft: changes() });
    return decisionTree(answer.decide, true);
  });
  fields.querySelector(".code")?.addEventListener("input", () => load(result, async () => null)); // it was of an earlier draft
  const note = div("quiet");
  suggest();
  startFromLog(owner, system, input, note);
  return div("stack", form("card stack", decide,
    element("h2", {}, "Try a request on the draft"),
    element("label", { hidden: owner.kind === "system" }, "System", system), choices,
    element("label", {}, "Request", input), note,
    div("row spread", element("button", {}, "Decide"), span("quiet", "It is not logged."))), result);
}

/**
 * Fills a trial in with the latest logged request that the owner had a part in, or at least with a system to ask.
 * @param {Owner} owner
 * @param {HTMLInputElement} system
 * @param {HTMLTextAreaElement} input
 * @param {HTMLElement} note
 */
async function startFromLog({ kind, id }, system, input, note) {
  const blank = input.value;
  /** @type {{decisions?: {nodes: {systemId: string, input: unknown}[]}}} */
  const { decisions } = await query("query($system: ID, $stack: ID) { decisions(system: $system, stack: $stack, first: 1) { nodes { systemId input } } }", { [kind]: id })
    .catch(() => ({})); // the log may be off
  const logged = decisions?.nodes[0];
  if (logged && input.value === blank && document.activeElement !== input) {
    system.value ||= logged.systemId;
    input.value = pretty(logged.input);
  }
  if (kind !== "stack" || system.value) return;
  load(note, async () => {
    /** @type {{stack: {systems: {nodes: {id: string, viewerCanRead: boolean}[]}}}} */
    const { stack } = await query("query($id: ID!) { stack(id: $id) { systems { nodes { id viewerCanRead } } } }", { id });
    system.value ||= stack.systems.nodes.find(({ viewerCanRead }) => viewerCanRead)?.id ?? "";
    return !system.value && "Trying a request takes the right to read a system that the stack applies to. Preview impact counts over them all.";
  });
}
