package plaintext

import (
	"regexp"
	"slices"
	"strings"
)

var ignoreComment = regexp.MustCompile(`#\s*overrule:ignore\s+([A-Z_, ]+)`)

// Silencer reads the comments of the form `# overrule:ignore CODE, CODE` in Rego or
// YAML. One counts for its own line or, if it stands alone, for the next.
type Silencer map[int][]string

// NewSilencer finds those comments in a text.
func NewSilencer(text string) Silencer {
	if !strings.Contains(text, "overrule:ignore") {
		return nil
	}
	silencer := Silencer{}
	number := 0
	for line := range strings.Lines(text) {
		number++
		match := ignoreComment.FindStringSubmatch(line)
		if match == nil || isWithinQuotes(line, strings.Index(line, match[0])) {
			continue
		}
		codes := strings.Fields(strings.ReplaceAll(match[1], ",", " "))
		silencer[number] = append(silencer[number], codes...)
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			silencer[number+1] = silencer[number]
		}
	}
	return silencer
}

func isWithinQuotes(line string, offset int) bool {
	for next := range tokens(line, Rego) {
		if next.offset < offset && offset < next.offset+len(next.text) {
			return true
		}
	}
	return false
}

// Silences reports whether a comment silences a code on a line.
func (s Silencer) Silences(line int, code string) bool { return slices.Contains(s[line], code) }
