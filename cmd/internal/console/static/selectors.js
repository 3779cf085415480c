// Editing a stack's selectors and enforcement, with the systems that each selector matches.

import { query } from "./api.js";
import { count, div, element, fill, form, load, settled, span } from "./dom.js";
import { formHeading } from "./forms.js";
import { compact } from "./json.js";
import { editableRows } from "./lists.js";
import { editorLink, goTo } from "./route.js";
import { savingPanel } from "./saving.js";

/** @typedef {{key: string, values: string[]}} Requirement */
/** @typedef {{allSystems: boolean, include: Requirement[], exclude: Requirement[]}} Selector */
/** @typedef {{enforcement: string, selectors: Selector[], modules: {path: string}[], viewerCanEdit: boolean, viewerCanManageMetadata: boolean}} Stack */

export const selectorFields = "selectors { allSystems include { key values } exclude { key values } }";

/** @param {{path: string}[]} modules A stack's. */
export const selectorModule = (modules) => modules.map(({ path }) => path).find((path) => path.startsWith("selectors/") && !path.endsWith("_test.rego"));

/** @param {Selector} selector */
export function selectorInWords({ allSystems, include, exclude }) {
  const listed = (/** @type {Requirement[]} */ requirements, /** @type {string} */ joint) =>
    requirements.flatMap(({ key, values }, i) => [i > 0 && joint, span("chip", values.length > 0 ? `${key}=${values.join(" | ")}` : key)]);
  return [
    ...(allSystems ? ["Every system"] : include.length > 0 ? ["Systems with ", ...listed(include, " and ")] : ["No system"]),
    ...(exclude.length > 0 ? [", except those with ", ...listed(exclude, " or ")] : []),
  ];
}

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showSelectors(into, parameters) {
  const id = parameters.get("stack") ?? "";
  const page = div("stack narrow");
  fill(into, page);
  load(page, async () => {
    /** @type {{stack: null | Stack}} */
    const { stack } = await query(`query($id: ID!) { stack(id: $id) { enforcement modules { path } viewerCanEdit viewerCanManageMetadata ${selectorFields} } }`, { id });
    if (!stack) throw new Error(`There is no stack "${id}", or none that you can see.`);
    const ways = [["ENFORCE", "Enforce: its rules decide"], ["MONITOR", "Monitor: its rules are only reported"], ["DISABLED", "Disabled: it applies to no system"]];
    const enforcement = element("select", { input: () => saving.changed() }, ways.map(([value, text]) => element("option", { value, selected: value === stack.enforcement }, text)));
    const blank = { allSystems: false, include: [{ key: "", values: [] }], exclude: [] };
    const rows = editableRows(stack.selectors, blank, "selector", (selector) => selectorRow(selector, () => saving.changed()), () => saving.changed());
    const changes = () => {
      // Selectors take the place of selector Rego, so they are sent only if they were edited.
      const selectors = compact(rows.read()) === compact(stack.selectors) ? undefined : rows.read();
      return [{ updateStack: { id, input: { selectors, enforcement: enforcement.value === stack.enforcement ? undefined : enforcement.value } } }];
    };
    let known = stack.selectors;
    const confirmed = async () => {
      /** @type {{stack: {revision: number, selectors: Selector[]}}} */
      const { stack: latest } = await query(`query($id: ID!) { stack(id: $id) { revision ${selectorFields} } }`, { id });
      const [{ updateStack }] = changes();
      const clashes = updateStack.input.selectors && compact(latest.selectors) !== compact(known);
      known = latest.selectors;
      if (clashes) throw new Error("Someone has changed the selectors since you opened this form. Preview impact shows what yours would replace. Send it again to do so.");
      return [{ updateStack: { ...updateStack, ifRevision: latest.revision } }];
    };
    const inRego = stack.selectors.length === 0 && selectorModule(stack.modules);
    const saving = savingPanel({ changes, confirmed, saved: () => goTo("stack", { id }), canApply: stack.viewerCanEdit || stack.viewerCanManageMetadata });
    return [formHeading({ kind: "stack", id }, "Selectors"), form("card stack", saving.submit,
      element("label", {}, "Enforcement", enforcement),
      element("p", { class: "quiet" }, "The stack applies where any one selector matches. Keys and values are globs, in which * stops at - . and _. With no values, the key only has to be there."),
      inRego && element("p", { class: "notice" }, "Its systems are selected by ", element("a", { href: editorLink({ owner: id, path: inRego, isMetadata: false }) }, inRego),
        ". Selectors that you add here take the place of that module."),
      rows.shown, saving.panel)];
  });
}

/**
 * @param {Selector} selector
 * @param {() => void} changed
 */
function selectorRow(selector, changed) {
  const matches = element("div", { class: "row matches", "aria-live": "polite" });
  const showMatches = settled(() => load(matches, async () => {
    /** @type {{systems: {totalCount: number, nodes: {id: string}[]}}} */
    const { systems } = await query("query($matching: SelectorInput) { systems(matching: $matching, first: 12) { totalCount nodes { id } } }", { matching: read() });
    const more = systems.totalCount - systems.nodes.length;
    return [element("strong", {}, `Matches ${count(systems.totalCount, "system")} that you can see`), ...systems.nodes.map(({ id }) => span("chip", id)), more > 0 && span("quiet", `and ${more} more`)];
  }));
  const edited = () => {
    included.hidden = allSystems.checked;
    showMatches();
    changed();
  };
  const allSystems = element("input", { type: "checkbox", checked: selector.allSystems, input: edited });
  const include = editableRows(selector.include, { key: "", values: [] }, "label to require", requirementRow, edited);
  const exclude = editableRows(selector.exclude, { key: "", values: [] }, "label to exclude", requirementRow, edited);
  const included = element("fieldset", { hidden: selector.allSystems }, element("legend", {}, "It must have all of these"), include.shown);
  const filled = (/** @type {Requirement[]} */ requirements) => requirements.filter(({ key, values }) => key || values.length > 0);
  const read = () => ({ allSystems: allSystems.checked, include: allSystems.checked && !selector.allSystems ? [] : filled(include.read()), exclude: filled(exclude.read()) });
  showMatches();
  return {
    read,
    shown: div("stack selector", element("label", { class: "inline" }, allSystems, "Every system"), included,
      element("fieldset", {}, element("legend", {}, "It must have none of these"), exclude.shown), matches),
  };
}

/** @param {Requirement} requirement */
function requirementRow(requirement) {
  const key = element("input", { "aria-label": "Key", placeholder: "Key", spellcheck: "false", value: requirement.key });
  const escaped = (/** @type {string} */ glob) => glob.replace(/\\.|\{[^}]*\}|\[[^\]]*\]|,/g, (part) => (part === "," ? "\\," : part));
  const values = element("input", { "aria-label": "Values", placeholder: "Values, with commas between", spellcheck: "false", value: requirement.values.map(escaped).join(", ") });
  // A comma within braces or brackets, or after a backslash, is a part of its glob.
  const typedValues = () => (values.value.match(/(?:\\.|\{[^}]*\}|\[[^\]]*\]|[^,])+/g) ?? []).map((value) => value.trim()).filter(Boolean);
  return {
    shown: div("pair", key, values),
    read: () => ({ key: key.value === key.defaultValue ? requirement.key : key.value.trim(), values: values.value === values.defaultValue ? requirement.values : typedValues() }),
  };
}
