package source

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// Untyped returns the modules and, beside them, others that hide their rules'
// types from OPA's checker. A stack serves many systems, so it may read a key
// that one system's literal lacks, and that must be undefined and not an error.
//
// Each rule gets one more definition, which never holds and may be of any type:
//
//	limits := {"daily": 5}
//	limits := unknown if { false; unknown := data.overrule.unknown }
func Untyped(modules []*Module) []*Module { return untyped(modules, IsNamedLikeTest) }

const untypedMark = "/untyped"

// IsUntyped reports whether a definition is one of those that Untyped adds.
func IsUntyped(rule *ast.Rule) bool { return strings.HasSuffix(rule.Location.File, untypedMark) }

// WaysToHideTypes are to be tried in order, since each hides more than the one before. OPA indexes a rule with
// one constant value differently from one with two, and only with one does 17 find the key "17".
var WaysToHideTypes = []func([]*Module) []*Module{
	untypedButFor(func(rule *ast.Rule) bool { return isScalar(rule) || (hasConstantValue(rule) && computesKey(rule)) }),
	untypedButFor(isScalar),
	Untyped,
}

func untypedButFor(isLeftAlone func(*ast.Rule) bool) func([]*Module) []*Module {
	return func(modules []*Module) []*Module {
		return untyped(modules, func(rule *ast.Rule) bool { return IsNamedLikeTest(rule) || isLeftAlone(rule) })
	}
}

func hasConstantValue(rule *ast.Rule) bool {
	head := rule.Head
	return head.Value != nil && head.Value.IsGround() && head.Ref().IsGround() && rule.Else == nil
}

func isScalar(rule *ast.Rule) bool {
	return hasConstantValue(rule) && ast.IsScalar(rule.Head.Value.Value)
}

// computesKey reports whether a rule looks something up by a key that is not written out, as in data.users[input.id].
func computesKey(rule *ast.Rule) (found bool) {
	ast.WalkRefs(rule.Body, func(ref ast.Ref) bool {
		found = found || slices.ContainsFunc(ref[1:], func(key *ast.Term) bool { return !ast.IsScalar(key.Value) })
		return found
	})
	return found
}

// UntypedForTests adds no definition that OPA's tester would take for another test.
func UntypedForTests(modules []*Module) []*Module { return untyped(modules, RunsAsTest) }

func untyped(modules []*Module, isLeftAlone func(*ast.Rule) bool) []*Module {
	all := slices.Clone(modules)
	seen := map[string]bool{}
	for _, module := range modules {
		var text strings.Builder
		for _, rule := range module.Syntax.Rules {
			definition := untypedHead(rule) + " if {\n\tfalse\n\tunknown := data.overrule.unknown\n}\n"
			key := module.Package().MapKey() + definition
			if !seen[key] && !isLeftAlone(rule) {
				seen[key] = true
				text.WriteString("\n" + definition)
			}
		}
		file := File{Path: module.Name + untypedMark, Source: PackageLine(module.Package()) + text.String(), Version: ast.RegoV1}
		// A name that only v0 allows does not parse, and that module keeps its types.
		if added, err := file.Parse(); err == nil && text.Len() > 0 {
			all = append(all, added)
		}
	}
	return all
}

// untypedHead spells a head of the same shape as a rule's, with nothing known of its value.
func untypedHead(rule *ast.Rule) string {
	ref := rule.Head.Ref()
	head := RuleName(rule)
	for i, key := range paths.Of(ref) {
		switch term := ref[1+i]; {
		case key != paths.AnyKey:
			head += "[" + Quote(key) + "]"
		case ast.IsScalar(term.Value):
			head += "[" + term.String() + "]"
		default:
			head += "[unknown]"
		}
	}
	if arity := len(rule.Head.Args); arity > 0 {
		head += "(_" + strings.Repeat(", _", arity-1) + ")"
	}
	if rule.Head.RuleKind() == ast.MultiValue {
		return head + " contains unknown"
	}
	return head + " := unknown"
}
