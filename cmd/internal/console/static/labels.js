// Editing a system's labels, with the stacks that it would enter and leave.

import { query } from "./api.js";
import { div, element, fill, form, load } from "./dom.js";
import { formHeading } from "./forms.js";
import { editableRows } from "./lists.js";
import { goTo } from "./route.js";
import { savingPanel } from "./saving.js";

/** @typedef {{key: string, value: string}} Label */

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showLabels(into, parameters) {
  const id = parameters.get("system") ?? "";
  const page = div("stack narrow");
  fill(into, page);
  load(page, async () => {
    /** @type {{system: null | {labels: Label[], viewerCanManageMetadata: boolean}, labels: {nodes: Label[]}}} */
    const { system, labels } = await query("query($id: ID!) { system(id: $id) { labels { key value } viewerCanManageMetadata } labels { nodes { key value } } }", { id });
    if (!system) throw new Error(`There is no system "${id}", or none that you can see.`);
    const rows = editableRows(system.labels, { key: "", value: "" }, "label", labelRow, () => saving.changed());
    // Only what differs is sent, so a label that someone else sets meanwhile stays.
    const changes = () => {
      const typed = rows.read().filter(({ key, value }) => key || value);
      const isRepeated = (/** @type {Label} */ label) => typed.filter(({ key }) => key === label.key).length > 1;
      const set = typed.filter((label) => isRepeated(label) || !system.labels.some(({ key, value }) => key === label.key && value === label.value));
      return [{ setLabels: { system: id, set, remove: system.labels.map(({ key }) => key).filter((key) => !typed.some((label) => label.key === key)) } }];
    };
    let known = system.labels;
    const confirmed = async () => {
      /** @type {{system: {revision: number, labels: Label[]}}} */
      const { system: latest } = await query("query($id: ID!) { system(id: $id) { revision labels { key value } } }", { id });
      const [{ setLabels }] = changes();
      const edited = [...setLabels.set.map(({ key }) => key), ...setLabels.remove];
      const clash = edited.find((key) => valueIn(known, key) !== valueIn(latest.labels, key));
      known = latest.labels;
      if (clash === undefined) return [{ setLabels: { ...setLabels, ifRevision: latest.revision } }];
      const theirs = valueIn(known, clash);
      throw new Error(`Someone has ${theirs === undefined ? `removed ${clash}` : `set ${clash} to "${theirs}"`} since you opened this form. Send it again to replace that.`);
    };
    const saving = savingPanel({ changes, confirmed, saved: () => goTo("system", { id }), canApply: system.viewerCanManageMetadata });
    return [formHeading({ kind: "system", id }, "Labels"), form("card stack", saving.submit,
      element("p", { class: "quiet" }, "Stacks pick systems by their labels. What an edit would change is shown as you type."), rows.shown,
      element("datalist", { id: "label-keys" }, [...new Set(labels.nodes.map(({ key }) => key))].map((value) => element("option", { value }))), saving.panel)];
  });
}

/**
 * @param {Label[]} labels
 * @param {string} key
 */
const valueIn = (labels, key) => labels.find((label) => label.key === key)?.value;

/** @param {Label} label */
function labelRow(label) {
  const key = element("input", { "aria-label": "Key", placeholder: "Key", list: "label-keys", spellcheck: "false", value: label.key });
  const value = element("input", { "aria-label": "Value", placeholder: "Value", spellcheck: "false", value: label.value });
  const typed = (/** @type {HTMLInputElement} */ field, /** @type {string} */ first) => (field.value === field.defaultValue ? first : field.value.trim());
  return { shown: div("pair", key, value), read: () => ({ key: typed(key, label.key), value: typed(value, label.value) }) };
}
