// Package globs matches as OPA's glob.match does, in a time that no pattern can blow up.
//
// OPA's matcher goes back to try every length of each star and every alternative, so
// *a*a*a*a*a*a*a*a*a*a*b*c takes seconds on 30 letters. Where that could happen, the
// glob is matched as a regular expression, which reads the text once.
package globs

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync"

	"github.com/gobwas/glob"
	"github.com/gobwas/glob/syntax"
)

// Glob is a compiled pattern.
type Glob struct {
	pattern      string
	backtracking *glob.Pattern
	regex        func() *regexp.Regexp
}

// Compile takes the characters at which * and ? stop.
func Compile(pattern string, separators ...rune) (*Glob, error) {
	backtracking, err := glob.Compile(pattern, separators...)
	if err != nil {
		return nil, err
	}
	regex := sync.OnceValue(func() *regexp.Regexp {
		compiled, _ := regexp.Compile(asRegex(pattern, separators))
		return compiled
	})
	// Only a pattern of hundreds of bytes can be too large or too deep for a regular expression.
	const surelyFits = 256
	if len(pattern) > surelyFits && strings.ContainsAny(pattern, "*{") && regex() == nil {
		return nil, ErrTooComplex
	}
	return &Glob{pattern, backtracking, regex}, nil
}

// ErrTooComplex is for a glob that OPA would take, and that cannot be matched in bounded time.
var ErrTooComplex = errors.New("the glob is too large, or nested too deep")

// Match reports whether the whole of a text matches.
func (g *Glob) Match(text string) bool {
	if IsQuick(g.pattern, text) || g.regex() == nil {
		return g.backtracking.Match(text)
	}
	return g.regex().MatchString(text)
}

// MatchReader is for a text that may have to be given up on, when IsQuick is false.
func (g *Glob) MatchReader(text io.RuneReader) bool { return g.regex().MatchReader(text) }

// IsQuick reports whether OPA's own matcher takes some milliseconds at most.
func IsQuick(pattern, text string) bool {
	const fewSteps, bytesPerStep = 1 << 21, 32
	lengths, ways, choices := 1.0, 1.0, 1.0
	for i := 0; i < len(pattern); i++ {
		switch pattern[i] {
		case '\\':
			i++
		case '*':
			if strings.HasPrefix(pattern[i:], "**") {
				i++
			}
			if i+1 < len(pattern) { // one at the end takes all that is left
				lengths *= float64(len(text) + 1)
			}
		case ',':
			choices++
		case '{':
			ways *= choices
			choices = 1
		}
	}
	tries := lengths * ways * choices
	return tries == 1 || tries*float64(len(pattern)+len(text)/bytesPerStep) <= fewSteps
}

func asRegex(pattern string, separators []rune) string {
	anyButSeparators := "."
	if len(separators) > 0 {
		anyButSeparators = "[^" + escaped(string(separators)) + "]"
	}
	spellings := map[syntax.TokenType]string{
		syntax.Any: anyButSeparators + "*", syntax.Super: ".*", syntax.Single: anyButSeparators,
		syntax.TermsOpen: "(?:", syntax.TermSeparator: "|", syntax.TermsClose: ")",
		syntax.RangeOpen: "[", syntax.Not: "^", syntax.RangeBetween: "-", syntax.RangeClose: "]",
	}
	var regex strings.Builder
	lexer := syntax.NewLexer(pattern)
	for token := lexer.Next(); token.Type != syntax.EOF && token.Type != syntax.Error; token = lexer.Next() {
		spelling, isSpecial := spellings[token.Type]
		if !isSpecial {
			spelling = escaped(token.Data)
		}
		regex.WriteString(spelling)
	}
	return `(?s)\A` + regex.String() + `\z`
}

// escaped spells a text so that it means itself, between brackets too.
func escaped(text string) string {
	var spelt []byte
	for _, r := range text {
		spelt = fmt.Appendf(spelt, `\x{%x}`, r)
	}
	return string(spelt)
}
