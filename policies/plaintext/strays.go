package plaintext

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	fence = "```"
	// CurlyQuotes are what a word processor makes of straight ones.
	CurlyQuotes = "“”„‟‘’‚‛"

	// FenceMessage and CommaMessage are for what is more than one odd character.
	FenceMessage = "``` is a Markdown fence, which came with the code when it was copied: remove this line"
	CommaMessage = "a trailing comma is not allowed here: remove it"
)

// Describe names a character that has no place where it is, and says what to do.
func Describe(r rune) string {
	switch {
	case r == '\t':
		return `a tab is not allowed here: use spaces, or \t within quotes`
	case r == '\x1b':
		return "an escape character (U+001B) starts a terminal's colour code here: save the text without colours"
	case r == '\u00a0' || r == '\u202f' || r == '\u2007':
		return fmt.Sprintf("a no-break space (%U) only looks like a space: type an ordinary one", r)
	case strings.ContainsRune(CurlyQuotes, r):
		return fmt.Sprintf(`the curly quote %c (%U) is not a quote here: type a straight one, "`, r, r)
	case r == '\'':
		return `the single quote ' does not start a string: use "`
	case unicode.IsSpace(r):
		return fmt.Sprintf("the character %U only looks like a space: type an ordinary one", r)
	case !unicode.IsPrint(r):
		return fmt.Sprintf("the invisible character %U is not allowed here: remove it", r)
	}
	return fmt.Sprintf("the character %c (%U) is allowed only within quotes", r, r)
}

// Stray finds, in a text that does not parse, the first thing that never could. It returns nil if there is none.
func Stray(text string, syntax Syntax) *Finding {
	var last token
	for next := range tokens(text, syntax) {
		message, offset := objection(last, next, syntax)
		if message != "" {
			return &Finding{message, Locate(text, offset)}
		}
		last = next
	}
	return nil
}

func objection(last, next token, syntax Syntax) (message string, offset int) {
	first, _ := utf8.DecodeRuneInString(next.text)
	isJoined := last.offset+len(last.text) == next.offset
	switch {
	case next.text == fence:
		return FenceMessage, next.offset
	case first == '"':
		return objectionWithinQuotes(next)
	case first == '\'' || first > '~' || first < ' ':
		return Describe(first), next.offset
	case syntax == JSON && last.text == "," && (first == '}' || first == ']'):
		return CommaMessage, last.offset
	case syntax == JSON && (first == '#' || first == '/'):
		return "JSON has no comments: remove this one, or save the file as YAML", next.offset
	case last.text == "/" && isJoined && (first == '/' || first == '*'):
		return "a comment in Rego starts with #", last.offset
	}
	return "", 0
}

func objectionWithinQuotes(quoted token) (message string, offset int) {
	at := strings.IndexFunc(quoted.text, func(r rune) bool { return r < ' ' })
	isClosed := len(quoted.text) > 1 && strings.HasSuffix(quoted.text, `"`)
	if at < 0 && !isClosed {
		at = strings.IndexAny(quoted.text, CurlyQuotes)
	}
	if at < 0 {
		return "", 0
	}
	r, _ := utf8.DecodeRuneInString(quoted.text[at:])
	return Describe(r), quoted.offset + at
}
