// Package plaintext finds in the text of a file what its parser does not say: a key
// given twice, a character that came in by pasting, a comment that silences a warning.
package plaintext

import (
	"iter"
	"strings"
	"unicode/utf8"

	"overrule/policies"
)

// Syntax is a language whose strings are in double quotes.
type Syntax int

// The languages.
const (
	JSON Syntax = iota
	Rego
)

// Finding is something at a place in a text. Its location has no file.
type Finding struct {
	Message  string
	Location *policies.Location
}

// token is a string with its quotes, or else one character.
type token struct {
	text   string
	offset int
}

// tokens leaves out comments, and the spaces, tabs and line ends between tokens.
func tokens(text string, syntax Syntax) iter.Seq[token] {
	return func(yield func(token) bool) {
		for offset := 0; offset < len(text); {
			rest := text[offset:]
			length, counts := measure(rest, syntax)
			if counts && !yield(token{rest[:length], offset}) {
				return
			}
			offset += length
		}
	}
}

// measure returns the length of what a text starts with, and whether that is a token.
func measure(text string, syntax Syntax) (length int, isToken bool) {
	switch c := text[0]; {
	case c == ' ' || c == '\t' || c == '\n' || c == '\r':
		return 1, false
	case c == '"':
		return quotedLength(text), true
	case strings.HasPrefix(text, fence):
		return len(fence), true
	case c == '#' && syntax == Rego:
		comment, _, _ := strings.Cut(text, "\n")
		return len(comment), false
	case c == '`' && syntax == Rego:
		return strings.IndexByte(text[1:], '`') + 2, true
	}
	_, length = utf8.DecodeRuneInString(text)
	return length, true
}

// quotedLength ends a string that is never closed at the end of its line.
func quotedLength(text string) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		case '\n', '\r':
			return i
		}
	}
	return len(text)
}

// Locate returns the line and the column of an offset.
func Locate(text string, offset int) *policies.Location {
	before := text[:offset]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return &policies.Location{Line: strings.Count(before, "\n") + 1, Column: utf8.RuneCountInString(line) + 1}
}
