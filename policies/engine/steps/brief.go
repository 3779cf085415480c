package steps

import (
	"regexp"
	"strings"

	"overrule/policies/phrase"
)

var (
	libraryPrefix = regexp.MustCompile(`data\.global\.systemtypes\["[^"]*"\]\.library\.(?:policy\.)?(\w+)\.v1\b`)
	stringOrGap   = regexp.MustCompile(`"(?:\\.|[^"\\\n])*"|` + "`[^`]*`" + `|(?:\s|#[^\n]*)+`)
	// A line break ends an expression unless what comes before it or after it says otherwise.
	unfinished = regexp.MustCompile(`([-{[(,|;:=+*/%&<>]|(^|[^.\w])(in|not|with|as|some|every|and|or))$`)
	goesOn     = regexp.MustCompile(`^([}\])|,]|(with|as|and|or)\b)`)
)

// brief makes some Rego fit for a sentence: on one line, without its comments, and with its strings as they are.
func brief(text string) string {
	const longest = 160
	text = phrase.Cut(text, 8*longest)
	var line strings.Builder
	end := 0
	for _, span := range stringOrGap.FindAllStringIndex(text, -1) {
		line.WriteString(text[end:span[0]])
		end = span[1]
		switch part := text[span[0]:end]; {
		case part[0] == '"' || part[0] == '`':
			line.WriteString(withoutBreaks(part))
		case span[0] == 0 || end == len(text):
		case strings.Contains(part, "\n") && !unfinished.MatchString(line.String()) && !goesOn.MatchString(text[end:]):
			line.WriteString("; ")
		default:
			line.WriteString(" ")
		}
	}
	text = line.String() + text[end:]
	if strings.Contains(text, "systemtypes") {
		text = libraryPrefix.ReplaceAllString(text, "$1")
	}
	return phrase.Cut(text, longest)
}

var withoutBreaks = strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ", "\t", " ", "\v", " ", "\f", " ", "\u0085", " ", "\u2028", " ", "\u2029", " ").Replace
