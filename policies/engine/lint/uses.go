package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/types"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// This file notes what rules do with data. misfits.go then holds that against the data.

// Use is something that Rego does with a document, and that works only with some values.
type Use struct {
	Kind    UseKind
	Operand ast.Value // nil for a condition
}

// UseKind says how a document is used.
type UseKind int

// The kinds, each with an example in which x is the document.
const (
	EqualTo     UseKind = iota // x == "a"
	OrderedBy                  // x > 1
	SearchedFor                // input.subject in x
	IndexedBy                  // x[input.subject]
	AsCondition                // not x
	AsAction                   // input.action == "a", where x is each of the model's actions
)

// mostChoices bounds a list whose items are checked. A longer one is data itself, of which only some need be held.
const mostChoices = 20

// readCallUses reads a comparison or an `in`.
func (l *linter) readCallUses(r *rule, call []*ast.Term) {
	if len(call) != 3 {
		return
	}
	left, right := call[1], call[2]
	switch call[0].String() {
	case ast.Equal.Name, ast.NotEqual.Name, ast.Equality.Name:
		l.readEquality(r, left, right)
		l.readEquality(r, right, left)
	case ast.LessThan.Name, ast.LessThanEq.Name, ast.GreaterThan.Name, ast.GreaterThanEq.Name:
		l.readConstantUse(r, left, OrderedBy, right)
		l.readConstantUse(r, right, OrderedBy, left)
		l.checkOrderOfResult(r, left, right)
		l.checkOrderOfResult(r, right, left)
	case ast.Member.Name:
		l.readConstantUse(r, anyMemberOf(right), EqualTo, left)
		l.readTextUse(r, right, SearchedFor, left)
		l.readNameInHelper(r, right, left)
		for _, choice := range choicesIn(right.Value) {
			l.readEquality(r, left, choice)
		}
	}
}

func choicesIn(list ast.Value) []*ast.Term {
	if items, _ := policies.Items(list); len(items) <= mostChoices {
		return items
	}
	return nil
}

func (l *linter) readEquality(r *rule, compared, value *ast.Term) {
	l.readConstantUse(r, compared, EqualTo, value)
	// Elsewhere, as in a transform, the action may not yet be one of the model's.
	if usualFieldIn(r.resolve(compared)) != "action" || !l.decidesIn(r.pkg) {
		return
	}
	action := r.resolve(value)
	l.noteAction(action)
	if len(policies.Strings(action.Value)) > 0 {
		l.warn("WRONG_TYPE", value.Location, "an action is one text, and so is never a list: write input.action in …")
	}
}

// checkOrderOfResult finds a built-in's number that is ordered against text, as in time.now_ns() > "2020".
func (l *linter) checkOrderOfResult(r *rule, result, bound *ast.Term) {
	call, isCall := r.resolve(result).Value.(ast.Call)
	text := r.resolve(bound).Value
	if !isCall || !isText(text) {
		return
	}
	if builtin := ast.BuiltinMap[call[0].String()]; builtin != nil && types.Compare(builtin.Decl.Result(), types.N) == 0 {
		found := tryOrder(ast.Number("0"), text)
		l.warn(found.code, bound.Location, "%s(…) %s", builtin.Name, found.why)
	}
}

func (l *linter) noteAction(action *ast.Term) {
	if keyText(action) != "" {
		l.noteUse(paths.Model.Child("actions", paths.AnyKey), Use{AsAction, action.Value}, action.Location)
	}
}

// noteActionsIn reads the actions among a library rule's parameters or filters.
func (l *linter) noteActionsIn(given *ast.Term) {
	for _, key := range []string{"actions", "action"} {
		for _, action := range choicesIn(policies.Field(given.Value, key)) {
			l.noteAction(action)
		}
	}
}

func (l *linter) readConstantUse(r *rule, used *ast.Term, kind UseKind, operand *ast.Term) {
	operand = r.resolve(operand)
	if !ast.IsScalar(operand.Value) {
		return
	}
	if path, isData := dataPath(r.resolve(used)); isData {
		l.noteUse(path, Use{kind, operand.Value}, operand.Location)
	}
}

// readTextUse is for an operand that is sure to be text, as the request's subject is.
func (l *linter) readTextUse(r *rule, used *ast.Term, kind UseKind, operand *ast.Term) {
	text := r.resolve(operand)
	if usualFieldIn(text) == "" {
		return
	}
	use := Use{kind, text.Value}
	resolved := r.resolve(used)
	if path, isData := dataPath(resolved); isData {
		l.noteUse(path, use, operand.Location)
	} else if found := use.try(policies.NewDocument(resolved.Value)); found.why != "" && ast.IsConstant(resolved.Value) {
		l.warn(found.code, operand.Location, "%s %s", policies.Shorten(used.String()), found.why)
	}
}

// readIndexUses reads each key of a reference.
func (l *linter) readIndexUses(r *rule, ref ast.Ref) {
	for i := 1; i < len(ref); i++ {
		if keyText(ref[i]) != "" {
			l.readNameInHelper(r, joined(ref[0], ref[1:i]), ref[i])
		}
		if !ast.IsScalar(ref[i].Value) {
			l.readTextUse(r, joined(ref[0], ref[1:i]), IndexedBy, ref[i])
		}
	}
}

func (l *linter) readCondition(r *rule, condition *ast.Term) {
	path, isData := dataPath(r.resolve(condition))
	if isData && len(path) > 0 && path.Last() != paths.AnyKey && !slices.Contains(path, "exceptions") {
		l.noteUse(path, Use{Kind: AsCondition}, condition.Location)
	}
}

func (l *linter) noteUse(path paths.Path, use Use, at *ast.Location) {
	if place := source.Locate(at); place != nil {
		l.data = append(l.data, Mention{Path: path, Place: place, From: len(path), Use: &use})
	}
}

// usualFieldIn returns "subject" for input.subject, likewise for the action and the resource, and "" for any other term.
func usualFieldIn(term *ast.Term) string {
	ref, _ := term.Value.(ast.Ref)
	if len(ref) == 2 && ref.HasPrefix(ast.InputRootRef) && slices.Contains(usualFields, keyText(ref[1])) {
		return keyText(ref[1])
	}
	return ""
}
