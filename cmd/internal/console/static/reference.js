// A searchable reference, read from the server's own schema.

import { query } from "./api.js";
import { div, element, failure, fill, span } from "./dom.js";

/** @typedef {{kind: string, name: string | null, ofType?: TypeRef | null}} TypeRef */
/** @typedef {{name: string, description: string | null, type?: TypeRef, defaultValue?: string | null, args?: Member[]}} Member */
/** @typedef {{kind: string, name: string, description: string | null, fields: Member[] | null, inputFields: Member[] | null, enumValues: Member[] | null}} Type */

const introspection = `{ __schema { types {
  kind name description
  fields { name description type { ...type } args { ...value } }
  inputFields { ...value }
  enumValues { name description }
} } }
fragment value on __InputValue { name description defaultValue type { ...type } }
fragment type on __Type { kind name ofType { kind name ofType { kind name ofType { kind name } } } }`;

const roots = ["Query", "Mutation", "Subscription"];

/**
 * @param {TypeRef | null | undefined} type
 * @returns {string}
 */
function spell(type) {
  if (type?.kind === "NON_NULL") return `${spell(type.ofType)}!`;
  return type?.kind === "LIST" ? `[${spell(type.ofType)}]` : (type?.name ?? "");
}

export function schemaReference() {
  const search = element("input", { type: "search", placeholder: "A type, a field or a word", spellcheck: "false" });
  const list = div("reference");
  /** @type {Promise<{__schema: {types: Type[]}}>} */
  const schema = query(introspection);
  schema.then(({ __schema }) => {
    /** @param {Type} type */
    const rank = (type) => (roots.includes(type.name) ? roots.indexOf(type.name) : roots.length);
    const types = __schema.types.filter(({ name }) => !name.startsWith("__")).sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name));
    /** @param {string} name */
    const visit = (name) => {
      search.value = name;
      search.focus();
      show();
    };
    const show = () => {
      const words = search.value.trim().toLowerCase();
      const isExact = (/** @type {Type} */ type) => Number(type.name.toLowerCase() === words);
      const found = types.toSorted((a, b) => isExact(b) - isExact(a)).map((type) => typeEntry(type, words, visit)).filter(Boolean);
      fill(list, found.length > 0 ? found : span("quiet", "Nothing in the schema matches."));
    };
    search.addEventListener("input", show);
    show();
  }, (error) => fill(list, failure(error)));
  return element("section", { class: "card stack" }, element("h2", {}, "Schema"), element("label", {}, "Search the schema", search), list);
}

/**
 * @param {Type} type
 * @param {string} words
 * @param {(name: string) => void} visit
 */
function typeEntry(type, words, visit) {
  /** @param {{name: string, description: string | null}} item */
  const matches = ({ name, description }) => `${name} ${description}`.toLowerCase().includes(words);
  const all = [type.fields, type.inputFields, type.enumValues].flatMap((members) => members ?? []);
  const members = type.name.toLowerCase().includes(words) ? all : all.filter(matches);
  if (members.length === 0 && !matches(type)) return undefined;
  return element("details", { open: words !== "" },
    element("summary", {}, element("strong", { class: "mono" }, type.name), " ", span("quiet", type.description)),
    element("ul", {}, members.map((member) => memberEntry(member, visit))));
}

/**
 * @param {Member} member
 * @param {(name: string) => void} visit
 * @returns {HTMLElement}
 */
function memberEntry({ name, description, type, defaultValue, args = [] }, visit) {
  return element("li", {},
    element("code", {}, name, type && ": "),
    type && element("button", { type: "button", class: "link mono", click: () => visit(spell(type).replace(/\W/g, "")) }, spell(type)),
    defaultValue && element("code", {}, ` = ${defaultValue}`), " ", span("quiet", description),
    args.length > 0 && element("ul", {}, args.map((argument) => memberEntry(argument, visit))));
}
