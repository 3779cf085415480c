package sandbox

import (
	"errors"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/builtins"

	"overrule/policies/globs"
)

func globCost(operands []*ast.Term) float64 {
	pattern, text := textOf(operands[0]), textOf(operands[2])
	parts := float64(len(pattern) + lengthOf(operands[1]) + 1)
	return parts * float64(compilingCost+len(text))
}

// withoutBacktracking matches a glob that OPA could take long over by way of a reader, which can be stopped.
func withoutBacktracking(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		pattern, text := textOf(operands[0]), textOf(operands[2])
		if globs.IsQuick(pattern, text) {
			return builtin(call, operands, yield)
		}
		compiled, err := compiledGlob(pattern, operands[1].Value)
		if errors.Is(err, globs.ErrTooComplex) {
			return halt(call, within(ast.GlobMatch, err.Error()))
		}
		if _, isText := operands[2].Value.(ast.String); err != nil || !isText {
			return builtin(call, operands, yield) // which says what is wrong
		}
		if globCost(operands) <= smallMatch {
			return yield(ast.InternedTerm(compiled.Match(text)))
		}
		matches := compiled.MatchReader(&stoppableText{call: call, rest: text})
		if isLate(call) {
			return stopped(call)
		}
		return yield(ast.InternedTerm(matches))
	}
}

// compiledGlob reads glob.match's delimiters as OPA does.
func compiledGlob(pattern string, delimiters ast.Value) (_ *globs.Glob, err error) {
	var separators []rune
	if delimiters != ast.NullValue {
		separators, err = builtins.RuneSliceOperand(delimiters, 2)
		if err != nil {
			return nil, err
		}
		if len(separators) == 0 {
			separators = []rune{'.'}
		}
	}
	ours := &patternCache{globBytes: notAGlob - 1 - len(pattern)} // apart from OPA's
	key := ast.String(pattern + string(separators))
	if known, isKnown := ours.Get(key); isKnown {
		return known.(*globs.Glob), nil
	}
	glob, err := globs.Compile(pattern, separators...)
	if err == nil {
		ours.Insert(key, glob)
	}
	return glob, err
}
