package steps

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/phrase"
)

// gapIn says why a reference is undefined. isGap is false for any other term, and for one that has a value.
func (t *teller) gapIn(at compiledExpr, term *ast.Term) (why reason, isGap bool) {
	written, isRef := term.Value.(ast.Ref)
	if !isRef {
		return why, false
	}
	if values, isKnown := t.valuesOf(at, term); !isKnown || len(values) > 0 {
		return why, false
	}
	ref := plugged(at, written)
	from := t.originOf(at, term, wantedBy(at))
	why = reason{deeper: from.deeper, below: from.below, isNear: from.isNear}
	if at.visit.Expr.IsCall() {
		why.inStep = t.nameOf(at.scope, term) + " has no value"
	}
	if t.isSecret(at, term) {
		if why.deeper == "" {
			why.found, why.isGap = t.whySecret(at), true
		}
		return why, true
	}
	if isInLibrary(term) && why.deeper != "" {
		return why, true
	}
	if at.depth >= deepest && len(at.visit.Calls) > 0 {
		return t.unseen(at), true
	}

	// A shorter reference than this would evaluate other rules too.
	ruleLength := t.ruleLength(ref)
	for length := len(ref) - 1; length >= max(ruleLength, 1); length-- {
		collection := t.collectionAt(at, ref, length)
		if collection == nil {
			continue
		}
		why.found, why.isNear = t.lack(at, written, length, collection)
		why.isGap = true
		why.standsAlone = length == len(ref)-1 && !at.visit.Expr.IsCall()
		switch {
		case why.isNear:
			why.deeper = ""
		case length == ruleLength && why.deeper != "" && from.note == "":
			why.found = "" // the rule's own cause says it better
		}
		why.isNear = why.isNear || from.isNear
		if worked := t.workingOf(at, t.operandsOf(at, []*ast.Term{prefixOf(written, length)})); worked.isNear {
			why = why.with(worked)
		}
		return why, true
	}
	if why.deeper == "" {
		why.found, why.isGap = t.spell(at.scope, written[:max(ruleLength, 1)])+" has no value", true
	}
	return why, true
}

// ruleLength returns how much of a reference names a rule, or 0.
func (t *teller) ruleLength(ref ast.Ref) int {
	node := t.Form.compiler.RuleTree
	for i, key := range ref {
		if !key.IsGround() && i > 0 {
			return 0
		}
		node = node.Child(key.Value)
		if node == nil {
			return 0
		}
		if len(node.Values) > 0 {
			return i + 1
		}
	}
	return 0
}

// collectionAt returns what the start of a reference leads to, or nil. Of a package, it returns only the names.
func (t *teller) collectionAt(at compiledExpr, ref ast.Ref, length int) ast.Value {
	start := ref[:length]
	node := t.Form.compiler.RuleTree.Find(start)
	if !start.HasPrefix(ast.DefaultRootRef) || (length > 1 && (node == nil || len(node.Values) > 0)) {
		if values, _ := t.valuesOf(at, prefixOf(ref, length)); len(values) > 0 && !t.unread.leadsToHidden(start) {
			return values[0]
		}
		return nil
	}
	path := paths.Of(start)
	if length > 1 && t.Hides(path) {
		return nil
	}
	names := t.Data.At(path...).Keys()
	if length > 1 {
		names = slices.Concat(names, t.Evaluator.Settings.Shared.At(path...).Keys())
	}
	items, _ := policies.Items(policies.StringArray(names))
	if node != nil {
		items = slices.Concat(items, asTerms(node.Sorted))
	}
	if length == 1 {
		items = slices.DeleteFunc(items, func(name *ast.Term) bool { return slices.Contains(paths.ReservedRoots, policies.Text(name.Value)) })
	}
	return ast.NewSet(items...)
}

// lack says that a collection, which some keys of a reference lead to, has nothing at the next.
func (t *teller) lack(at compiledExpr, written ast.Ref, length int, collection ast.Value) (clause string, isNear bool) {
	ref := plugged(at, written)
	name := t.spell(at.scope, written[:length])
	key := ref[length].Value
	if !ast.IsConstant(key) {
		return nothingToGoThrough(name, collection)
	}
	path := paths.Of(ref)
	wanted := path.Last()
	isSpeltOut := len(path[:length-1].Known()) == length-1
	if ref.HasPrefix(ast.InputRootRef) && isSpeltOut {
		return phrase.NotInRequest(t.valueOf(at, prefixOf(ref, 1)), path[:length-1], key, wanted)
	}
	clause, isNear = phrase.Lacks(name, collection, key)
	if !isNear {
		if elsewhere := t.elsewhereInData(at, written, length, collection); elsewhere != "" {
			return name + " has no " + phrase.Value(key) + "; there is " + elsewhere, true
		}
	}
	if elsewhere := phrase.Elsewhere(collection, wanted); !isNear && length == len(ref)-1 && ast.IsScalar(written[length].Value) && len(elsewhere) > 1 {
		return clause + "; there is " + name + strings.TrimPrefix(phrase.InputName(elsewhere), "input"), true
	}
	return clause, isNear
}

func nothingToGoThrough(name string, collection ast.Value) (clause string, isNear bool) {
	switch {
	case ast.IsScalar(collection):
		return name + " is " + phrase.Value(collection) + ", which is not a list", true
	case isEmpty(collection):
		return name + " is empty", false
	}
	return "nothing in " + name + " fits", false
}

func isEmpty(value ast.Value) bool {
	collection, isCollection := value.(interface{ Len() int })
	return isCollection && collection.Len() == 0
}
