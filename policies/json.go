package policies

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
)

// SyntaxError says where a JSON text went wrong.
type SyntaxError struct {
	Line, Column int
	Cause        string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Cause)
}

// DecodeJSON reads exactly one JSON value into target, with every digit of its
// numbers. A byte-order mark is passed over.
func DecodeJSON[T any](text []byte, target *T) error {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err := decoder.Decode(target)
	if err == nil {
		rest := bytes.TrimLeft(text[decoder.InputOffset():], " \t\r\n")
		if len(rest) == 0 {
			return nil
		}
		return syntaxError(text, len(text)-len(rest), "more text follows the JSON value")
	}
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		return syntaxError(text, int(bad.Offset)-1, bad.Error())
	}
	if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		place := "the value"
		if bad.Field != "" {
			place = strconv.Quote(bad.Field)
		}
		return syntaxError(text, int(bad.Offset)-1, place+" cannot be a JSON "+bad.Value)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return syntaxError(text, len(text), "the JSON ends too soon")
	}
	return err
}

func syntaxError(text []byte, offset int, cause string) *SyntaxError {
	before := text[:max(0, min(offset, len(text)))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return &SyntaxError{Line: bytes.Count(before, []byte("\n")) + 1, Column: utf8.RuneCount(line) + 1, Cause: cause}
}

// ParseJSON reads one JSON value as a Rego value.
func ParseJSON(text []byte) (ast.Value, error) {
	var decoded any
	if err := DecodeJSON(text, &decoded); err != nil {
		return nil, err
	}
	return ast.InterfaceToValue(decoded)
}

// JSONDeeperThan reports whether a JSON text opens more than limit objects and
// arrays at once. It reads the text once and builds nothing.
func JSONDeeperThan(text []byte, limit int) bool {
	if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) <= limit {
		return false
	}
	depth := 0
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '{' || c == '[':
			depth++
			if depth > limit {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}

// AppendJSON appends a Rego value as OPA's API would write it: sets become
// sorted arrays, keys are sorted, and numbers keep their digits.
func AppendJSON(out []byte, value ast.Value) []byte {
	switch v := value.(type) {
	case ast.Boolean:
		return strconv.AppendBool(out, bool(v))
	case ast.Number:
		return appendNumber(out, string(v))
	case ast.String:
		return AppendString(out, string(v))
	case *ast.Array:
		out = append(out, '[')
		for i := range v.Len() {
			out = AppendJSON(out, v.Elem(i).Value)
			out = append(out, ',')
		}
		return closeWith(out, ']')
	case ast.Set:
		out = append(out, '[')
		for _, item := range v.Slice() {
			out = AppendJSON(out, item.Value)
			out = append(out, ',')
		}
		return closeWith(out, ']')
	case ast.Object:
		out = append(out, '{')
		v.Foreach(func(key, item *ast.Term) {
			out = AppendString(out, Text(key.Value))
			out = append(out, ':')
			out = AppendJSON(out, item.Value)
			out = append(out, ',')
		})
		return closeWith(out, '}')
	}
	return append(out, "null"...)
}

// Text returns a string as it is and any other value as JSON.
func Text(value ast.Value) string {
	if s, ok := value.(ast.String); ok {
		return string(s)
	}
	return string(AppendJSON(nil, value))
}

func closeWith(out []byte, bracket byte) []byte {
	return append(bytes.TrimSuffix(out, []byte(",")), bracket)
}

// appendNumber mends the spellings that Rego allows and JSON does not:
// .5, 5., +5 and 05.
func appendNumber(out []byte, number string) []byte {
	number = strings.TrimPrefix(number, "+")
	if unsigned, negative := strings.CutPrefix(number, "-"); negative {
		out = append(out, '-')
		number = unsigned
	}
	number = strings.TrimLeft(number, "0")
	if number == "" || !isDigit(number[0]) {
		out = append(out, '0')
	}
	if dot := strings.IndexByte(number, '.'); dot >= 0 && (dot+1 == len(number) || !isDigit(number[dot+1])) {
		number = number[:dot] + number[dot+1:]
	}
	return append(out, number...)
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// AppendString appends text as a JSON string, which is also a Rego string.
func AppendString(out []byte, text string) []byte {
	if !IsPlainText(text) {
		return appendEscaped(out, text)
	}
	out = append(out, '"')
	out = append(out, text...)
	return append(out, '"')
}

// IsPlainText reports whether a text is written as it is between any kind of quotes: it is ASCII with nothing to escape, even for HTML.
func IsPlainText(text string) bool {
	for i := range len(text) {
		if !plainBytes[text[i]] {
			return false
		}
	}
	return true
}

var plainBytes = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = !strings.ContainsRune(`"\&<>`, c)
	}
	return plain
}()

func appendEscaped(out []byte, text string) []byte {
	out = append(out, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case r < ' ' || (r >= 0x7f && r <= 0x9f) || r == '\ufeff':
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}

// Field returns an object's value at a key, and nil for a missing key or any other value.
func Field(value ast.Value, key string) ast.Value {
	if object, ok := value.(ast.Object); ok {
		if term := object.Get(ast.InternedTerm(key)); term != nil {
			return term.Value
		}
	}
	return nil
}

// Items returns the members of a set or an array. It reports false for any other value.
func Items(value ast.Value) ([]*ast.Term, bool) {
	switch v := value.(type) {
	case ast.Set:
		return v.Slice(), true
	case *ast.Array:
		items := make([]*ast.Term, v.Len())
		for i := range items {
			items[i] = v.Elem(i)
		}
		return items, true
	}
	return nil, false
}

// Strings returns the strings in a set or an array, passing over anything else.
func Strings(value ast.Value) []string {
	items, _ := Items(value)
	texts := make([]string, 0, len(items))
	for _, item := range items {
		if s, ok := item.Value.(ast.String); ok {
			texts = append(texts, string(s))
		}
	}
	return texts
}

// StringArray returns texts as a Rego array.
func StringArray(texts []string) *ast.Array {
	terms := make([]*ast.Term, len(texts))
	for i, text := range texts {
		terms[i] = ast.StringTerm(text)
	}
	return ast.NewArray(terms...)
}

// Item is one key and value of a Rego object.
func Item(key string, value ast.Value) [2]*ast.Term {
	return ast.Item(ast.InternedTerm(key), ast.NewTerm(value))
}
