// A text area for Rego, with line numbers, and with mistakes marked where they are.

import { div, element, fill, span } from "./dom.js";

/** @typedef {import("./preview.js").Span} Span */
/** @typedef {{location: Span, isError: boolean}} Mark */

/**
 * The offset in a text of a line and a column. The server counts characters, and JavaScript counts halves of some.
 * @param {string[]} lines
 * @param {number} line
 * @param {number} column
 */
function offsetOf(lines, line, column) {
  const above = lines.slice(0, Math.min(line, lines.length) - 1).reduce((sum, text) => sum + text.length + 1, 0);
  return above + [...lines[Math.min(line, lines.length) - 1]].slice(0, column - 1).join("").length;
}

/**
 * @param {string} label
 * @param {() => void} changed
 */
export function codeField(label, changed) {
  // The text area lies over a copy of its text, which gives it its size and carries the marks. Tab is left to move the focus.
  const text = element("textarea", { "aria-label": label, wrap: "off", spellcheck: "false", autocapitalize: "off", autocomplete: "off" });
  const [copy, numbers] = [element("pre", { "aria-hidden": "true" }), element("pre", { class: "numbers", "aria-hidden": "true" })];
  const field = div("code", numbers, div("sheet", copy, text));

  /** @param {Mark[]} marks */
  function draw(marks) {
    const lines = text.value.split("\n");
    const tones = new Map(marks.toSorted((a, b) => Number(a.isError) - Number(b.isError)).map(({ location, isError }) => [location.line, isError ? "wrong" : "doubted"]));
    fill(numbers, lines.map((_, i) => (tones.has(i + 1) ? span(`${tones.get(i + 1)}`, `${i + 1}\n`) : `${i + 1}\n`)));
    const pieces = [];
    let done = 0;
    for (const { location, isError } of marks.toSorted((a, b) => a.location.line - b.location.line || a.location.column - b.location.column)) {
      const from = Math.max(done, offsetOf(lines, location.line, location.column));
      const to = Math.max(from, offsetOf(lines, location.endLine ?? location.line, location.endColumn ?? Infinity));
      pieces.push(text.value.slice(done, from), span(isError ? "wrong" : "doubted", text.value.slice(from, to)));
      done = to;
    }
    fill(copy, pieces, `${text.value.slice(done)} \n`);
  }

  /**
   * Types over the selection, so that it can be undone.
   * @param {string} typed
   */
  function type(typed) {
    text.focus();
    if (document.execCommand("insertText", false, typed)) return;
    text.setRangeText(typed, text.selectionStart, text.selectionEnd, "end");
    text.dispatchEvent(new Event("input"));
  }

  text.addEventListener("input", () => {
    draw([]);
    changed();
  });
  // It scrolls by itself to follow the caret, for the moment before the copy has grown.
  text.addEventListener("scroll", () => {
    field.scrollBy(text.scrollLeft, text.scrollTop);
    text.scrollTo(0, 0);
  });
  text.addEventListener("beforeinput", (event) => {
    const { selectionStart, selectionEnd } = text;
    const startsLine = /(^|\n)\t+$/.test(text.value.slice(0, selectionStart));
    if (/^[}\])]$/.test(event.data ?? "") && startsLine && selectionStart === selectionEnd) text.selectionStart--; // the bracket replaces one tab
  });
  text.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.ctrlKey || event.metaKey || event.isComposing) return;
    event.preventDefault();
    const before = text.value.slice(0, text.selectionStart).split("\n").at(-1) ?? "";
    type(`\n${/^\s*/.exec(before)?.[0]}${/[{[(]\s*$/.test(before) ? "\t" : ""}`);
  });

  return {
    field,
    mark: draw,
    get value() {
      return text.value;
    },
    set value(value) {
      text.value = value;
      draw([]);
    },
    /** @param {string} value */
    retype(value) {
      text.select();
      type(value);
    },
    /**
     * @param {number} line
     * @param {number} column
     */
    goTo(line, column) {
      const offset = offsetOf(text.value.split("\n"), line, column);
      text.focus({ preventScroll: true });
      text.setSelectionRange(offset, offset);
      field.scrollTop = (line - 4) * parseFloat(getComputedStyle(copy).lineHeight);
    },
  };
}
