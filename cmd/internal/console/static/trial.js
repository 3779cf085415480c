// The editor's form for deciding a request as if the draft were saved.

import { query } from "./api.js";
import { div, element, form, load, span } from "./dom.js";
import { parseTyped, pretty } from "./json.js";
import { systemField } from "./lists.js";
import { decisionFragments, decisionTree } from "./tree.js";

/** @typedef {import("./forms.js").Owner} Owner */

/**
 * @param {Owner} owner
 * @param {{changes: () => unknown[], fields: HTMLElement}} editor
 */
export function trial(owner, { changes, fields }) {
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
