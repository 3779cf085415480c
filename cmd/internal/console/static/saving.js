// The end of every form that changes policy: it checks the changes as they are typed,
// previews their impact, and then saves or proposes them, as the viewer's roles allow.

import { query } from "./api.js";
import { div, element, failure, fill, load, settled } from "./dom.js";
import { diffBlocks } from "./history.js";
import { checkFields, coverageLines, impactLines, previewFields, problemFields, problemNotices } from "./preview.js";
import { goTo } from "./route.js";

/** @typedef {import("./preview.js").Check} Check */
/** @typedef {import("./preview.js").Problem} Problem */
/** @typedef {{userErrors: Problem[], warnings: Problem[]}} Problems */
/**
 * @typedef {object} Form
 * @property {() => unknown[]} changes The ChangeInputs. It may throw, to say what is wrong with the form.
 * @property {() => Promise<unknown[]>} [confirmed] The same, after a last look at what others have saved. It throws if they clash.
 * @property {() => void} saved Goes on to another page. It is not called if the viewer has left this one.
 * @property {() => void} [sent] Called once the changes are saved or proposed.
 * @property {(changes: unknown[]) => unknown[][]} [asProposals] Splits changes that may need different approvers.
 * @property {() => string} [message] Without it, the panel asks for one.
 * @property {(problems: Problems) => Problems} [place] Shows those that it can in the form, and returns the rest.
 * @property {{save: string, propose: string}} [verbs]
 * @property {boolean} canApply As far as is known before the first check.
 */

/** @param {Form} form */
export function savingPanel({
  changes, confirmed = async () => changes(), saved, sent, asProposals = (all) => [all], message,
  place = (problems) => problems, verbs = { save: "Save", propose: "Propose" }, canApply,
}) {
  const notices = element("div", { class: "stack", "aria-live": "polite" });
  const impact = element("section", { class: "stack", "aria-label": "Impact", "aria-live": "polite" });
  const typed = element("input", { autocomplete: "off", input: () => typed.setCustomValidity("") });
  const save = element("button", { type: "button", click: () => send(false) }, verbs.save);
  const propose = element("button", { type: "button", click: () => send(true) }, verbs.propose);
  const hint = div("quiet");
  let edition = 0;
  let proposalsMade = 0; // so that sending again after a refusal repeats none
  let isEmpty = false;

  function showRights() {
    save.hidden = !canApply;
    save.className = "primary";
    propose.className = canApply ? "" : "primary";
    fill(hint, isEmpty ? "Nothing differs from what is saved." : !canApply && "Your roles do not let you make this change yourself. Someone who could will be asked to approve it.");
  }

  /** @param {Check} found */
  function showCheck(found) {
    const isRefused = found.userErrors.length > 0;
    canApply = isRefused || found.changes.length === 0 ? canApply : found.viewerCanApply;
    isEmpty = !isRefused && found.changes.length === 0;
    fill(notices, problemNotices(place(found)), coverageLines(found.coverage));
    showRights();
  }

  const check = settled(async () => {
    const mine = edition;
    try {
      // The least of budgets leaves tests and replay to the preview.
      /** @type {{previewChanges: Check}} */
      const { previewChanges } = await query(`query($changes: [ChangeInput!]!) {
        previewChanges(changes: $changes, asProposal: true, recent: 0, budgetSeconds: 0.000001) { ${checkFields} } }`, { changes: changes() });
      if (mine === edition) showCheck(previewChanges);
    } catch (error) {
      if (mine === edition) fill(notices, failure(error));
    }
  });

  const preview = () => load(impact, async () => {
    const mine = edition;
    /** @type {{previewChanges: import("./preview.js").Preview}} */
    const { previewChanges } = await query(`query($changes: [ChangeInput!]!) {
      previewChanges(changes: $changes, asProposal: true, samples: 3) { ${previewFields} } }`, { changes: changes() });
    if (mine !== edition) return [];
    showCheck(previewChanges);
    return isEmpty ? [] : [...diffBlocks(previewChanges.changes), ...impactLines(previewChanges)];
  });

  /**
   * Returns null once it has shown why the server refuses.
   * @param {string} call
   * @param {unknown[]} some
   */
  async function mutate(call, some) {
    /** @type {{answer: Problems & {proposal?: {id: string} | null}}} */
    const { answer } = await query(`mutation($changes: [ChangeInput!]!, $message: String!) { answer: ${call} ${problemFields} } }`,
      { changes: some, message: message?.() ?? typed.value.trim() });
    fill(notices, problemNotices(place(answer)));
    canApply &&= !answer.userErrors.some(({ code }) => code === "FORBIDDEN");
    showRights();
    return answer.userErrors.length === 0 ? answer : null;
  }

  async function apply() {
    if (!await mutate("applyChanges(changes: $changes, message: $message) {", await confirmed())) return;
    sent?.();
    if (panel.isConnected) saved();
  }

  async function askForApproval() {
    const parts = asProposals(await confirmed());
    let answer = null;
    for (const part of parts.slice(proposalsMade)) {
      answer = await mutate("proposeChanges(changes: $changes, message: $message) { proposal { id }", part);
      if (!answer) return;
      proposalsMade++;
    }
    sent?.();
    if (panel.isConnected) goTo("inbox", parts.length > 1 ? { show: "mine" } : { id: answer?.proposal?.id });
  }

  /** @param {boolean} isProposal */
  async function send(isProposal) {
    const fields = /** @type {HTMLFormElement} */ (panel.closest("form"));
    typed.setCustomValidity(isProposal && !message && !typed.value.trim() ? "Tell the approver why." : "");
    if (fields.inert || !fields.reportValidity()) return;
    edition++;
    const focused = /** @type {HTMLElement | null} */ (document.activeElement);
    fields.inert = true; // what was typed meanwhile would not be sent
    await (isProposal ? askForApproval() : apply()).catch((error) => fill(notices, failure(error)));
    fields.inert = false;
    if (focused?.isConnected && panel.isConnected) focused.focus();
  }

  const panel = div("stack saving", notices,
    !message && element("label", {}, "Why, for history and for an approver", typed),
    div("row", save, propose, element("button", { type: "button", click: preview }, "Preview impact")), hint, impact);
  showRights();
  return {
    panel,
    /** Call it whenever the form changes. */
    changed() {
      edition++;
      isEmpty = false;
      showRights();
      fill(impact);
      check();
    },
    submit: () => send(!canApply),
  };
}
