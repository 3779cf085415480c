package folder

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"overrule/policies"
	"overrule/policies/plaintext"
)

// Pasting brings in characters that only look right. YAML's parser either blames
// another line for them, or takes them for a part of the text and says nothing.

// strayPattern matches, in turn: a fence, a colour code, a tab in the indentation or
// after a dash, a comma that ends a line after a quote or a bracket, and one odd character.
var strayPattern = regexp.MustCompile("(?m)^ *(```.*)|(\x1b\\[[0-9;]*m)|^[ -]*(\t)|[\"'\\]}](,)[ \r]*$|" +
	"([\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\x7f\\x{a0}\\x{2007}\\x{200b}\\x{202f}\\x{feff}" + plaintext.CurlyQuotes + "])")

// stray is one such place in a text.
type stray struct {
	start, end int
	mended     string // what was meant in its place
	message    string
}

func straysIn(text string) (strays []stray) {
	const most = 10_000
	for _, match := range strayPattern.FindAllStringSubmatchIndex(text, most) {
		group := 1 + slices.IndexFunc([]int{match[2], match[4], match[6], match[8], match[10]}, func(start int) bool { return start >= 0 })
		found := stray{start: match[2*group], end: match[2*group+1]}
		first, _ := utf8.DecodeRuneInString(text[found.start:])
		found.message = plaintext.Describe(first)
		switch {
		case first == '`':
			found.message = plaintext.FenceMessage
		case first == ',':
			found.message = plaintext.CommaMessage
		case first == '\t':
			found.mended = "  "
		case unicode.IsSpace(first):
			found.mended = " "
		case strings.ContainsRune(plaintext.CurlyQuotes, first):
			found.mended = `"`
		}
		strays = append(strays, found)
	}
	return strays
}

// blameStray returns the stray that keeps a text from parsing, or nil. A stray may
// lie harmless within quotes, so it is blamed only if mending it gets the parser further.
func blameStray(text string, failure *policies.Error) *policies.Error {
	const mostTried, largest = 10, 1 << 20 // each try parses the text again
	// The parser names the line where something began, which is never far after the cause.
	earliest := lineStart(text, failure.Location.Line-2)
	strays := slices.DeleteFunc(straysIn(text), func(s stray) bool { return s.start < earliest })
	getsFurther := func(isMended func(stray) bool) bool {
		_, after := decodeYAML(mend(text, strays, isMended))
		return after == nil || after.Location.Line > failure.Location.Line
	}
	for _, found := range strays[:min(len(strays), mostTried)] {
		isControl := text[found.start] < ' ' && text[found.start] != '\t'
		onItsLine := func(other stray) bool {
			return !strings.Contains(text[min(found.start, other.start):max(found.start, other.start)], "\n")
		}
		ofItsKind := func(other stray) bool { return other.start >= found.start && other.message == found.message }
		if isControl || (len(text) <= largest && (getsFurther(onItsLine) || getsFurther(ofItsKind))) {
			return invalid("not valid YAML: %s", found.message).At(plaintext.Locate(text, found.start))
		}
	}
	return nil
}

var unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)

// blameStar finds a value that starts with *, as a glob does. To YAML that is an alias. It returns nil for any other failure.
func blameStar(text string, failure *policies.Error) *policies.Error {
	name := ""
	if match := unknownAnchor.FindStringSubmatch(failure.Message); match != nil {
		name = match[1]
	} else if !strings.Contains(failure.Message, "did not find expected alphabetic or numeric character") {
		return nil
	}
	start := lineStart(text, failure.Location.Line)
	found := regexp.MustCompile(`(?m)(?:^|[\s,\[{])(\*` + regexp.QuoteMeta(name) + `[^\s,\]}]*)`).FindStringSubmatchIndex(text[start:])
	if found == nil {
		return nil
	}
	return invalid("not valid YAML: %s starts with *, which makes it an alias, and there is no such anchor above: if it is a glob, put it in quotes",
		policies.Quote(text[start+found[2]:start+found[3]])).At(plaintext.Locate(text, start+found[2]))
}

func mend(text string, strays []stray, isMended func(stray) bool) string {
	var mended strings.Builder
	copied := 0
	for _, found := range strays {
		if isMended(found) {
			mended.WriteString(text[copied:found.start] + found.mended)
			copied = found.end
		}
	}
	return mended.String() + text[copied:]
}

// lineStart returns the offset of a line, or the end of a text that has fewer.
func lineStart(text string, number int) (offset int) {
	for line := range strings.Lines(text) {
		if number <= 1 {
			break
		}
		offset += len(line)
		number--
	}
	return offset
}

// withStrayNamed adds, to an error in what a line means, the stray on that line.
func withStrayNamed(text string, failure *policies.Error) *policies.Error {
	if failure == nil || failure.Location == nil {
		return failure
	}
	line := text[lineStart(text, failure.Location.Line):lineStart(text, failure.Location.Line+1)]
	code, _, _ := strings.Cut(line, " #")
	if strays := straysIn(code); len(strays) > 0 {
		failure.Message = strays[0].message + " (" + failure.Message + ")"
	} else if strings.HasSuffix(strings.TrimSpace(code), ",") && !strings.ContainsAny(code, "[{") {
		failure.Message = plaintext.CommaMessage + " (" + failure.Message + ")"
	}
	return failure
}

func (r *yamlReader) doubt(code string, node *yaml.Node, format string, args ...any) {
	const most = 20
	place := policies.Location{Line: node.Line, Column: node.Column}
	isKnown := slices.ContainsFunc(r.doubts, func(doubt *policies.Problem) bool { return *doubt.Location == place })
	if len(r.doubts) < most && !isKnown {
		r.doubts = append(r.doubts, policies.Problemf(code, &place, format, args...))
	}
}

// checkUnquoted finds, in a key or a value with no quotes, what has become a part of the text by accident.
func (r *yamlReader) checkUnquoted(node *yaml.Node) {
	text := node.Value
	if node.Style != 0 || text == "" {
		return
	}
	first, _ := utf8.DecodeRuneInString(text)
	last, _ := utf8.DecodeLastRuneInString(text)
	isOdd := func(c rune) bool { return unicode.IsSpace(c) || unicode.Is(unicode.Cf, c) }
	isCurly := func(c rune) bool { return strings.ContainsRune(plaintext.CurlyQuotes, c) }
	var message string
	switch {
	case isOdd(first), isCurly(first) && (isCurly(last) || last == '"') && len(strings.FieldsFunc(text, isCurly)) == 1:
		message = plaintext.Describe(first)
	case isOdd(last):
		message = plaintext.Describe(last)
	case strings.Contains(text, ":\u00a0"), strings.HasPrefix(text, "-\u00a0"):
		message = plaintext.Describe('\u00a0')
	case strings.Contains(text, "```"):
		message = plaintext.FenceMessage
	case last == ',' && !strings.Contains(text, " "):
		message = plaintext.CommaMessage
	default:
		return
	}
	r.doubt("STRAY_CHARACTER", node, "%s%s%s", message, readAsText, policies.Quote(text))
}

const readAsText = ", since it is read as a part of the text "

// checkLoneKey finds {environment:prod}, which is one key with no value.
func (r *yamlReader) checkLoneKey(key *yaml.Node) {
	if key.Style == 0 && strings.Contains(key.Value, ":") {
		r.doubt("STRAY_CHARACTER", key, "%s is read as one key with no value: put a space after the colon", policies.Quote(key.Value))
	}
}

// checkBooleanWord finds yes, no, on and off, which were Booleans in YAML 1.1 and are text here. NO may be Norway.
func (r *yamlReader) checkBooleanWord(node *yaml.Node) {
	meant, isWord := policies.BooleanIn(node.Value)
	if isWord && node.Style == 0 && node.ShortTag() == "!!str" && node.Value != "NO" && node.Value != "ON" {
		r.doubt("TEXT_FOR_BOOLEAN", node, "%s is read as text, and a rule takes any text for true: write %t, or put it in quotes", node.Value, meant)
	}
}
