// JavaScript's numbers round past 2^53, and Overrule's do not. These keep every digit.

import { messageOf } from "./dom.js";

/** @typedef {null | boolean | number | string | JsonList | JsonObject} Json */
/** @typedef {Json[]} JsonList */
/** @typedef {{[key: string]: Json | undefined}} JsonObject */

const { rawJSON } = /** @type {{rawJSON?: (text: string) => unknown}} */ (/** @type {unknown} */ (JSON));

/**
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 */
function keepDigits(_key, value, context) {
  const source = context?.source;
  return typeof value === "number" && rawJSON && source && source !== String(value) ? rawJSON(source) : value;
}

/**
 * Reads JSON so that JSON.stringify gives its numbers back as they were written.
 * @param {string} text
 * @returns {unknown}
 */
export const parse = (text) => JSON.parse(text, keepDigits);

/**
 * Reads what a person typed.
 * @param {string} text
 * @param {string} what
 */
export function parseTyped(text, what) {
  try {
    return /** @type {Json} */ (parse(text.trim() || "{}"));
  } catch (error) {
    throw new Error(`${what} is not valid JSON: ${messageOf(error)}`, { cause: error });
  }
}

/** @param {unknown} value */
export const pretty = (value) => JSON.stringify(value, null, 2);

/** @param {unknown} value */
export const compact = (value) => JSON.stringify(value);
