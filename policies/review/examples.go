package review

import (
	"slices"
	"strings"

	"github.com/gobwas/glob/syntax"

	"overrule/policies/library"
)

// A glob that is asked as it is written does not show all that it grants. /{a,b} does not
// even fit its own text, and /f/* fits that of /f/**. So a sweep also asks about names that fit.

// examplesFor returns names that fit the globs of two versions of a model.
func examplesFor(before, after []string) (examples []string) {
	all := slices.DeleteFunc(library.SortedNames(before, after), func(name string) bool { return !library.IsGlob(name) })
	var changed []string
	for _, glob := range all {
		isChanged := has(before, glob) != has(after, glob)
		if isChanged {
			changed = append(changed, glob)
		}
		speaksForItself := !strings.Contains(glob, "**") && !library.IsGlob(strings.ReplaceAll(glob, "*", ""))
		if isChanged || !speaksForItself {
			examples = append(examples, examplesOf(glob)...)
		}
	}
	return append(examples, examplesOfBoth(changed, all)...)
}

// These stand for a star, and for two. In a role, only two cross a dot.
const (
	forStar     = "any"
	forTwoStars = "any.any/any"
)

// examplesOf returns names that together take each alternative of a glob, and each end of its ranges.
func examplesOf(glob string) (examples []string) {
	const most = 1000
	for choice := range most {
		example, hasMore := exampleOf(glob, choice)
		if fits(glob, example) {
			examples = append(examples, example)
		}
		if !hasMore {
			break
		}
	}
	return examples
}

// exampleOf takes the same choice wherever there is one, or else the last.
func exampleOf(glob string, choice int) (example string, hasMore bool) {
	choose := func(among []string) string {
		hasMore = hasMore || choice+1 < len(among)
		return among[min(choice, len(among)-1)]
	}
	// Each open brace has its alternatives so far, and the last of the innermost is being written.
	open := [][]string{{""}}
	lexer := syntax.NewLexer(glob)
	for token := lexer.Next(); token.Type != syntax.EOF && token.Type != syntax.Error; token = lexer.Next() {
		text := ""
		switch innermost := len(open) - 1; {
		case token.Type == syntax.TermsOpen:
			open = append(open, []string{""})
		case token.Type == syntax.TermSeparator:
			open[innermost] = append(open[innermost], "")
		case token.Type == syntax.TermsClose && innermost > 0:
			text = choose(open[innermost])
			open = open[:innermost]
		case token.Type == syntax.RangeOpen:
			text = choose(lettersOfRange(lexer.Next))
		case token.Type == syntax.Any:
			text = forStar
		case token.Type == syntax.Super:
			text = forTwoStars
		case token.Type == syntax.Single:
			text = "x"
		default:
			text = token.Data
		}
		alternatives := open[len(open)-1]
		alternatives[len(alternatives)-1] += text
	}
	return open[0][0], hasMore
}

// lettersOfRange reads up to the closing bracket.
func lettersOfRange(next func() syntax.Token) (letters []string) {
	isNegated := false
	for token := next(); !slices.Contains([]syntax.TokenType{syntax.RangeClose, syntax.EOF, syntax.Error}, token.Type); token = next() {
		isNegated = isNegated || token.Type == syntax.Not
		if token.Type != syntax.RangeBetween {
			letters = append(letters, strings.Split(token.Data, "")...)
		}
	}
	if isNegated || len(letters) == 0 {
		return []string{"x", "0", "_"}
	}
	return letters
}

// examplesOfBoth finds names where a changed glob meets another, as */secret and /docs/* do. It joins the start of one to the end of the other.
func examplesOfBoth(changed, all []string) (examples []string) {
	const mostPairs, most = 100_000, 200
	for _, one := range changed[:min(len(changed), mostPairs/max(1, len(all)))] {
		for _, other := range all {
			for _, joined := range []string{join(one, other), join(other, one)} {
				if joined != "" && len(examples) < most && fits(one, joined) && fits(other, joined) {
					examples = append(examples, joined)
				}
			}
		}
	}
	return examples
}

// join is "" unless the first glob has text before its stars, and the second has text after its own.
func join(first, second string) string {
	start, _, hasStar := strings.Cut(first, "*")
	end := second[strings.LastIndex(second, "*")+1:]
	if !hasStar || start == "" || end == "" || end == second {
		return ""
	}
	return start + forStar + end
}

func fits(glob, name string) bool {
	_, isFound := library.FirstMatch([]string{glob}, library.RoleStops, name)
	return isFound
}
