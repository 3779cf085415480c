package sandbox

import (
	"io"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// Matching takes, at worst, a step for each part of the pattern at each byte of the text.
// Most patterns come nowhere near that, so the worst case alone is no ground to refuse one.

// The bounds on that worst case.
const (
	smallMatch   = 1 << 21 // some milliseconds
	briefMatch   = 1 << 27 // about a second, which may be left over
	longestMatch = 1 << 29
)

// regexUse says how a built-in uses a regular expression.
type regexUse struct {
	pattern, text int  // positions among the operands
	findsAll      bool // it starts again after each match, and may each time read to the end
	findsGroups   bool
}

var regexUses = map[*ast.Builtin]regexUse{
	ast.RegexMatch:                 {pattern: 0, text: 1},
	ast.RegexMatchDeprecated:       {pattern: 0, text: 1},
	ast.RegexFind:                  {pattern: 0, text: 1, findsAll: true},
	ast.RegexSplit:                 {pattern: 0, text: 1, findsAll: true},
	ast.RegexFindAllStringSubmatch: {pattern: 0, text: 1, findsAll: true, findsGroups: true},
	ast.RegexReplace:               {pattern: 1, text: 0, findsAll: true, findsGroups: true},
}

// matchCosts give the worst case of each built-in that takes a pattern.
var matchCosts = func() map[*ast.Builtin]func(operands []*ast.Term) float64 {
	costs := map[*ast.Builtin]func([]*ast.Term) float64{
		ast.GlobMatch:          globCost,
		ast.RegexTemplateMatch: regexUse{pattern: 0, text: 1}.cost,
		ast.RegexIsValid:       func(operands []*ast.Term) float64 { return compilingSteps(textOf(operands[0])) },
	}
	for builtin, use := range regexUses {
		costs[builtin] = use.cost
	}
	return costs
}()

// compilingCost is how many steps of matching take as long as compiling one part of a pattern.
const compilingCost = 256

// partsOf is at least the length of a regular expression with its repeats, such as a{3}, written out.
func partsOf(pattern string) float64 {
	const mostRepeats = 1000 // Go's own limit, also on those within one another
	repeats := 1
	for rest := pattern; repeats < mostRepeats; {
		_, after, found := strings.Cut(rest, "{")
		if !found {
			break
		}
		count := 0
		for rest = after; rest != "" && strings.IndexByte("0123456789,", rest[0]) >= 0; rest = rest[1:] {
			if rest[0] != ',' {
				count = min(10*count+int(rest[0]-'0'), mostRepeats)
			}
		}
		repeats = min(repeats*max(count, 1), mostRepeats)
	}
	return float64((len(pattern) + 1) * repeats)
}

// exactPartsOf is slower than partsOf. It is 0 for a pattern that does not compile.
func exactPartsOf(pattern string) float64 {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return 0
	}
	program, _ := syntax.Compile(parsed.Simplify()) // which never fails
	return float64(len(program.Inst))
}

func compilingSteps(pattern string) float64 {
	return compilingCost*partsOf(pattern) + classSteps(pattern)
}

var (
	ignoresCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)
	wideRange   = regexp.MustCompile(`-(?:\\x\{|[^\x00-\x{7ff}])`)
)

// classSteps is for the classes that are slow to compile: Unicode's, such as \pL,
// and a wide range that ignores case, for which Go goes through every character in it.
func classSteps(pattern string) float64 {
	const unicodeClass, foldedRange = 1 << 13, 1 << 19
	steps := unicodeClass * (strings.Count(pattern, `\p`) + strings.Count(pattern, `\P`))
	if strings.Contains(pattern, "(?") && ignoresCase.MatchString(pattern) {
		steps += foldedRange * len(wideRange.FindAllStringIndex(pattern, -1))
	}
	return float64(steps)
}

func (use regexUse) cost(operands []*ast.Term) float64 {
	pattern := textOf(operands[use.pattern])
	bytes := float64(len(textOf(operands[use.text])))
	if use.findsAll {
		bytes *= bytes
	}
	if use.findsGroups {
		bytes *= float64(1 + strings.Count(pattern, "("))
	}
	return compilingSteps(pattern) + partsOf(pattern)*bytes
}

// withStoppableSearch first searches a long text by way of a reader, which can be stopped.
func (use regexUse) withStoppableSearch(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		text := textOf(operands[use.text])
		if use.cost(operands) <= briefMatch || len(text) < compilingCost {
			return builtin(call, operands, yield)
		}
		compiled, err := regexp.Compile(textOf(operands[use.pattern]))
		if err != nil {
			return builtin(call, operands, yield) // which says what is wrong
		}
		if !use.findsAll {
			matches := compiled.MatchReader(&stoppableText{call: call, rest: text})
			if isLate(call) {
				return stopped(call)
			}
			return yield(ast.InternedTerm(matches))
		}
		if err := use.rehearse(call, compiled, text); err != nil {
			return err
		}
		return builtin(call, operands, yield)
	}
}

func (use regexUse) rehearse(call topdown.BuiltinContext, compiled *regexp.Regexp, text string) error {
	find := (*regexp.Regexp).FindReaderIndex
	if use.findsGroups {
		find = (*regexp.Regexp).FindReaderSubmatchIndex
	}
	// Each search after the first starts one character early, so that ^ and \b see what came before.
	parsed, _ := syntax.Parse(compiled.String(), syntax.Perl) // it has compiled
	later, err := regexp.Compile(`(?s:.)(?:` + parsed.String() + `)`)
	if err != nil {
		return halt(call, "the pattern is too large")
	}
	bytes := 0
	for found := find(compiled, &stoppableText{call: call, rest: text}); found != nil; found = find(later, &stoppableText{call: call, rest: text}) {
		bytes += bytesPerItem * len(found) / 2
		if bytes > MaxValueBytes {
			return halt(call, "the matches would be larger than "+policies.Bytes(MaxValueBytes))
		}
		_, first := utf8.DecodeRuneInString(text)
		_, last := utf8.DecodeLastRuneInString(text[:found[1]])
		text = text[max(first, found[1]-last):]
	}
	if isLate(call) {
		return stopped(call)
	}
	return nil
}

// stoppableText is a text that ends at the deadline.
type stoppableText struct {
	call topdown.BuiltinContext
	rest string
}

func (t *stoppableText) ReadRune() (r rune, size int, err error) {
	if t.rest == "" || isLate(t.call) {
		return 0, 0, io.EOF
	}
	r, size = utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[size:]
	return r, size, nil
}

// checkTemplateMatch is for regex.template_match, which cannot be rehearsed.
func checkTemplateMatch(operands []*ast.Term) string {
	if matchCosts[ast.RegexTemplateMatch](operands) > longestMatch {
		return "the pattern has too many ways to match a text of this length"
	}
	return ""
}
