// Package phrase words values, lists and near misses for explanations. All that it
// returns is one line, and of bounded length whatever it is given.
package phrase

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

const roomInSentence = 100

// Value writes a value for a sentence.
func Value(value ast.Value) string {
	text := Cut(spell(shorten(value, new(roomInSentence))), 2*roomInSentence)
	if instant, isInstant := asInstant(value); isInstant {
		return text + " (" + Time(instant) + ")"
	}
	return text
}

// Text is Value for a Go string.
func Text(text string) string { return Value(ast.String(text)) }

// spell is JSON with spaces, and with braces for a set.
func spell(value ast.Value) string {
	var parts []string
	add := func(item *ast.Term) { parts = append(parts, spell(item.Value)) }
	switch value := value.(type) {
	case *ast.Array:
		value.Foreach(add)
		return "[" + strings.Join(parts, ", ") + "]"
	case ast.Set:
		value.Foreach(add)
	case ast.Object:
		value.Foreach(func(key, item *ast.Term) { parts = append(parts, spell(key.Value)+": "+spell(item.Value)) })
	default:
		return unseen.ReplaceAllStringFunc(string(policies.AppendJSON(nil, value)), func(character string) string {
			return strings.Trim(strconv.QuoteToASCII(character), `"`)
		})
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// unseen are the characters that print as nothing, or as a space that they are not.
var unseen = regexp.MustCompile(`[\p{Cf}\x{a0}\x{2000}-\x{200a}\x{202f}]`)

// asInstant takes a number for one of Rego's instants if, as nanoseconds, it lies between 2001 and 2262.
func asInstant(value ast.Value) (instant time.Time, ok bool) {
	number, _ := value.(ast.Number)
	nanoseconds, err := strconv.ParseInt(string(number), 10, 64)
	return time.Unix(0, nanoseconds), err == nil && nanoseconds >= 1e18
}

// Time writes an instant.
func Time(instant time.Time) string { return instant.UTC().Format("2006-01-02 15:04 UTC") }

// Cut ends a text after some bytes.
func Cut(text string, longest int) string {
	if len(text) <= longest {
		return text
	}
	for longest > 0 && !utf8.RuneStart(text[longest]) {
		longest--
	}
	return text[:longest] + "…"
}

// openingWords get a capital letter. Any other first word may be a name from the Rego.
var openingWords = []string{"the", "an", "it", "its", "no", "none", "every", "nothing", "with"}

// Sentence makes one of a clause.
func Sentence(text string) string {
	const longest = 1200
	text = Cut(text, longest)
	if first, _, _ := strings.Cut(text, " "); slices.Contains(openingWords, first) {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	if strings.HasSuffix(text, "?") {
		return text
	}
	return text + "."
}

const mostListed = 8

// And lists the first few of some items, as in "a, b and c".
func And(items []string) string { return list(items, " and ") }

// Or is And for alternatives.
func Or(items []string) string { return list(items, " or ") }

func list(items []string, lastJoint string) string {
	if len(items) > mostListed {
		shown := mostListed - 1
		return strings.Join(items[:shown], ", ") + lastJoint + strconv.Itoa(len(items)-shown) + " more"
	}
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + lastJoint + items[last]
}

// Quoted returns each text in quotes.
func Quoted(texts []string) []string {
	quoted := make([]string, len(texts))
	for i := range texts {
		quoted[i] = Text(texts[i])
	}
	return quoted
}

// Named lists things of one kind, as in `the role "a"` or `the roles "a" and "b"`.
func Named(kind string, names []string) string {
	if len(names) > 1 {
		kind += "s"
	}
	return fmt.Sprintf("the %s %s", kind, And(Quoted(names)))
}

// Join puts together those of some clauses that are not empty.
func Join(joint string, clauses ...string) string {
	var filled []string
	for _, clause := range clauses {
		if clause != "" {
			filled = append(filled, clause)
		}
	}
	return strings.Join(filled, joint)
}
