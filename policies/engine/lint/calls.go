package lint

import (
	"net/netip"
	"regexp"
	"time"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/library"
)

// These checks are of what rules give to the built-in library, and to OPA's
// built-ins. Given a bad value, neither fails: the rule just never fires.

func (l *linter) checkCalls(r *rule) {
	ast.WalkExprs(r.Rule, func(expr *ast.Expr) bool {
		l.checkParameters(r, expr)
		l.checkBareSet(r, expr)
		if terms, isCall := expr.Terms.([]*ast.Term); isCall {
			l.checkCall(r, terms)
			l.readCallUses(r, terms)
		}
		if condition, isAlone := expr.Terms.(*ast.Term); isAlone {
			l.readCondition(r, condition)
		}
		return false
	})
	ast.WalkTerms(r.Rule, func(term *ast.Term) bool {
		if call, isCall := term.Value.(ast.Call); isCall {
			l.checkCall(r, call)
			l.readCallUses(r, call)
		}
		if ref, isRef := term.Value.(ast.Ref); isRef {
			l.readIndexUses(r, ref)
		}
		l.checkCalendarValues(term)
		return false
	})
}

// firstArguments check a constant that one of OPA's built-ins takes first.
var firstArguments = map[string]func(text string) error{
	ast.GlobMatch.Name:  func(text string) error { return errorOf(glob.Compile(text)) },
	ast.RegexMatch.Name: func(text string) error { return errorOf(regexp.Compile(text)) },
	ast.NetCIDRContains.Name: func(text string) error {
		return errorOf(netip.ParsePrefix(text))
	},
	ast.ParseRFC3339Nanos.Name: func(text string) error { return errorOf(time.Parse(time.RFC3339, text)) },
}

func errorOf[T any](_ T, err error) error { return err }

func (l *linter) checkCall(r *rule, call []*ast.Term) {
	if len(call) < 2 {
		return
	}
	if function, isData := dataPath(r.spellOut(call[0])); isData {
		if !analysis.TakesFilters(function) {
			return
		}
		if filters := r.literalOf(call[1]); l.affords(filters) {
			l.warnOfDoubts(library.DoubtFilters(filters.Value), filters, call[1].Location)
			l.noteActionsIn(filters)
		}
		return
	}
	check := firstArguments[call[0].String()]
	if check == nil {
		return
	}
	const longest = 1000 // a longer pattern could take long to compile
	text, isText := r.resolve(call[1]).Value.(ast.String)
	if !isText || len(text) > longest {
		return
	}
	if err := check(string(text)); err != nil {
		l.warn(library.BadParameterCode, call[1].Location, "%s cannot read %s, so this never holds: %v", call[0], policies.Quote(string(text)), err)
	}
}

var unknownValue = ast.VarTerm("unknown")

// literalOf resolves a term and, if it is an object, its values.
func (r *rule) literalOf(term *ast.Term) *ast.Term {
	term = r.resolve(term)
	object, isObject := term.Value.(ast.Object)
	const mostKeys = 50 // far more than any rule takes
	if !isObject {
		return term
	}
	if object.Len() > mostKeys {
		return unknownValue
	}
	resolved := ast.NewObject()
	object.Foreach(func(key, value *ast.Term) { resolved.Insert(key, r.resolve(value)) })
	return ast.NewTerm(resolved)
}

// warnOfDoubts places each at the value that it is about, if that is there.
func (l *linter) warnOfDoubts(doubts []library.Doubt, given *ast.Term, otherwise *ast.Location) {
	for _, doubt := range doubts {
		place := otherwise
		if value := given.Get(ast.StringTerm(doubt.Key)); value != nil && value.Location != nil {
			place = value.Location
		}
		l.warn(doubt.Code, place, "%s", doubt.Message)
	}
}
