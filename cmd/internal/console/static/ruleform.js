// A rule from the built-in library, through a form. What it writes goes on to the editor, as a draft.

import { query } from "./api.js";
import { capital, div, element, failure, fill, form, load, messageOf, settled } from "./dom.js";
import { draftAt, keepDraft } from "./drafts.js";
import { formHeading, readOwner } from "./forms.js";
import { parseTyped } from "./json.js";
import { goTo } from "./route.js";

/** @typedef {{name: string, type: string, required: boolean, description: string, choices: string[]}} Parameter */
/** @typedef {{id: string, title: string, description: string, givesEntitlements: boolean, parameters: Parameter[]}} Snippet */
/**
 * @typedef {object} Field
 * @property {string} key Where its value goes in the input, as in parameters.days.
 * @property {HTMLElement} shown
 * @property {HTMLElement} mistake
 * @property {() => unknown} read Gives undefined if it is left blank, and throws if it cannot be read.
 */

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 */
export function showRuleForm(into, parameters) {
  const page = div("stack");
  fill(into, page);
  load(page, async () => {
    const owner = await readOwner(parameters.get("owner") ?? "");
    /** @type {{snippets: Snippet[]}} */
    const { snippets } = await query("{ snippets { id title description givesEntitlements parameters { name type required description choices } } }");
    return [formHeading(owner, "A rule from the library"), ruleForm(owner, snippets)];
  });
}

/**
 * @param {string} key
 * @param {string} label
 * @param {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} control
 * @param {(text: string) => unknown} [read]
 * @param {string} [hint]
 * @returns {Field}
 */
function field(key, label, control, read = (text) => text, hint = "") {
  const mistake = element("div", { class: "mistake", "aria-live": "polite" });
  return { key, mistake, shown: div("field", element("label", {}, label, control), hint && div("quiet", hint), mistake), read: () => (control.value.trim() ? read(control.value.trim()) : undefined) };
}

/** @param {string} text */
const linesOf = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);
const listControl = () => element("textarea", { rows: "2", spellcheck: "false", placeholder: "One on each line" });

/** @param {string[][]} options Values, with their texts. */
const choice = (options) => element("select", {}, options.map(([value, text]) => element("option", { value }, text ?? value)));

/**
 * @param {Parameter} parameter
 * @returns {Field}
 */
function parameterField({ name, type, required, description, choices }) {
  const key = `parameters.${name}`;
  const label = `${capital(name).replaceAll("_", " ")}${required ? "" : " (optional)"}`;
  if (type === "STRING_LIST" && choices.length > 0) {
    const boxes = choices.map((value) => element("input", { type: "checkbox", value }));
    const mistake = element("div", { class: "mistake", "aria-live": "polite" });
    const read = () => (boxes.some((box) => box.checked) ? boxes.filter((box) => box.checked).map((box) => box.value) : undefined);
    return { key, mistake, read, shown: element("fieldset", {}, element("legend", {}, label), div("row", boxes.map((box) => element("label", { class: "inline" }, box, box.value))), mistake) };
  }
  switch (type) {
    case "STRING_LIST": return field(key, label, listControl(), linesOf, description);
    case "OBJECT": return field(key, label, element("textarea", { rows: "3", spellcheck: "false", placeholder: '{"key": "value"}' }), (text) => parseTyped(text, "This"), description);
    case "TIME": return field(key, label, element("input", { type: "datetime-local" }), (text) => new Date(text).toISOString(), "In this browser's time zone.");
    case "TIME_ZONE": return field(key, label, element("input", { list: "zones", spellcheck: "false" }), undefined, description);
    default: return field(key, label, choice([...(required ? [] : [["", "Not set"]]), ...choices.map((value) => [value])]), undefined, description);
  }
}

/**
 * Some kinds of rule say by their names which way they go. For the rest it returns undefined.
 * @param {Snippet} snippet
 */
function verdictMeantBy({ id, givesEntitlements }) {
  if (givesEntitlements) return "ABSTAIN";
  if (/_denies_|_not_valid$/.test(id)) return "DENY";
  return id.includes("_allows_") ? "ALLOW" : undefined;
}

/**
 * @param {import("./forms.js").Owner} owner
 * @param {Snippet[]} snippets
 */
function ruleForm(owner, snippets) {
  const picked = choice(snippets.toSorted((a, b) => a.title.localeCompare(b.title)).map(({ id, title }) => [id, title]));
  const verdict = choice([["DENY", "Deny the request"], ["ALLOW", "Allow the request"], ["ABSTAIN", "Neither: only give its result"]]);
  const monitor = element("input", { type: "checkbox" });
  const path = element("input", { required: true, spellcheck: "false" });
  const [about, parameterFields, trouble] = [div("quiet"), div("stack"), div("")];
  const rego = element("pre", { class: "result-text", tabindex: "0", "aria-label": "The rule" });
  const filters = ["Subjects", "Actions", "Resources"].map((name) => field(`filters.${name.toLowerCase()}`, name, listControl(), linesOf));
  const limits = element("details", {}, element("summary", {}, "Only for some requests"),
    div("stack folded", div("quiet", "Each is a glob, in which * stops at . and /. A blank list is no limit."), filters.map(({ shown }) => shown)));
  const others = [
    field("title", "Title (optional)", element("input")),
    field("exception", "The exception that waives it (optional)", element("input", { spellcheck: "false", placeholder: `${owner.id}.some-name` })),
  ];
  const pathField = field("path", "Path of the new module", path);
  /** @type {Field[]} */
  let parameters = [];
  let chosenVerdict = owner.kind === "system" ? "ALLOW" : "DENY";
  verdict.addEventListener("input", () => {
    chosenVerdict = verdict.value;
  });
  const place = () => ({ owner: owner.id, path: path.value.trim(), isMetadata: false });

  function pick() {
    const snippet = /** @type {Snippet} */ (snippets.find(({ id }) => id === picked.value));
    parameters = snippet.parameters.map(parameterField);
    fill(about, snippet.description);
    fill(parameterFields, parameters.map(({ shown }) => shown));
    verdict.value = verdictMeantBy(snippet) ?? chosenVerdict;
    path.value = `policy/${snippet.id.split(".").at(-1)}.rego`;
  }

  /** Returns the rule, or null once it has shown each mistake at its field. */
  async function build() {
    const fields = [...parameters, ...filters, ...others, pathField];
    /** @type {Map<Field, string>} */
    const mistakes = new Map();
    /** @type {Record<string, unknown>} */
    const input = { snippet: picked.value, verdict: verdict.value, monitor: monitor.checked, parameters: {}, filters: {} };
    for (const one of fields.slice(0, -1)) {
      const [part, name] = one.key.split(".");
      try {
        Object.assign(name ? Object(input[part]) : input, { [name ?? part]: one.read() });
      } catch (error) {
        mistakes.set(one, messageOf(error));
      }
    }
    /** @type {{buildRule: {source: string | null, userErrors: {message: string, field: string[]}[]}}} */
    const { buildRule } = await query("query($input: RenderSnippetInput!) { buildRule(input: $input) { source userErrors { message field } } }", { input });
    const source = mistakes.size === 0 ? buildRule.source : null;
    fill(trouble, buildRule.userErrors.map(({ message, field: inInput }) => {
      const at = fields.find(({ key }) => key === inInput.slice(1, 3).join("."));
      if (at && !mistakes.has(at)) mistakes.set(at, message.replace(/^\S+ needs the parameter .*/, "This is needed."));
      return !at && failure(message);
    }));
    if (owner.contents.modules.some((module) => module.path === path.value.trim())) mistakes.set(pathField, "There is a module at this path already.");
    else if (draftAt(place())) mistakes.set(pathField, "You have an unsaved draft at this path. Choose another, or discard that draft.");
    for (const one of fields) fill(one.mistake, mistakes.get(one));
    limits.open ||= filters.some((filter) => mistakes.has(filter));
    fill(rego, source ?? "# Fill the form in to see the rule.");
    return mistakes.size === 0 ? source : null;
  }

  const tryToBuild = () => build().catch((error) => fill(trouble, failure(error)));
  async function goOn() {
    const source = await tryToBuild();
    if (!source) return fields.querySelector(".mistake:not(:empty)")?.parentElement?.querySelector("input")?.focus();
    keepDraft(place(), { source, version: null });
    goTo("edit", { owner: owner.id, path: path.value.trim() });
  }

  const fields = form("card stack", goOn,
    div("field", element("label", {}, "Rule", picked), about), parameterFields,
    element("datalist", { id: "zones" }, Intl.supportedValuesOf("timeZone").map((value) => element("option", { value }))),
    element("label", {}, "When it matches", verdict),
    element("label", { class: "inline" }, monitor, "Only monitor: report what it would do, and change no decision"),
    limits, others.map(({ shown }) => shown), pathField.shown, trouble,
    div("row", element("button", { class: "primary" }, "Try it in the editor")));
  picked.addEventListener("input", pick);
  fields.addEventListener("input", settled(tryToBuild));
  pick();
  tryToBuild();
  return div("columns", fields, element("section", { class: "card stack" }, element("h2", {}, "The rule"), rego));
}
