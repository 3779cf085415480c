package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
)

// Live documents. A system's rule may depend on the request, as in
//
//	exceptions contains "export" if input.context.risk < 30
//
// A direct run that reads such a document asks OPA for it, in the system's own program, and
// goes on. So OPA evaluates it once for a decision, and not once for each stack that looks.
//
// The two are equal if the document is not read under a `with`, and nothing fails in it.

// Live has OPA evaluate a system's documents for one request, and keeps their values.
type Live struct {
	Rules *ast.TreeNode // the system's
	// NewScope returns the system's own program and data, and the request.
	NewScope func() eval.Scope
	asked    []liveDocument
}

type liveDocument struct {
	path    paths.Path
	value   *ast.Term
	outcome Outcome
}

// maxLiveDocuments bounds the queries. Rules that read more are better off in one query, where OPA keeps what they share.
const maxLiveDocuments = 8

func (f *Frame) readLive(keys ast.Ref) (*ast.Term, Outcome) {
	path := paths.Of(slices.Concat(ast.DefaultRootRef, keys))
	if f.Live == nil || f.parameters != nil || slices.Contains(path, paths.AnyKey) {
		return nil, Unsure
	}
	document := f.Live.holding(f.evaluator, path)
	if document.outcome != Passed || len(document.path) == len(keys) {
		return document.value, document.outcome
	}
	return descend(document.value.Value, keys[len(document.path):])
}

// holding returns the document at a path, or that of the one-valued rule which the path leads into.
func (l *Live) holding(e *eval.Evaluator, path paths.Path) liveDocument {
	path = upToCompleteRule(l.Rules, path)
	if i := slices.IndexFunc(l.asked, func(known liveDocument) bool { return slices.Equal(known.path, path) }); i >= 0 {
		return l.asked[i]
	}
	if len(l.asked) == maxLiveDocuments {
		return liveDocument{outcome: Unsure}
	}
	document := ask(e, l.NewScope(), path)
	l.asked = append(l.asked, document)
	return document
}

func ask(e *eval.Evaluator, scope eval.Scope, path paths.Path) liveDocument {
	var builtinErrors []topdown.Error
	scope.BuiltinErrors = &builtinErrors
	value, problem := e.Value(scope, eval.NewQuery(path, nil))
	switch {
	case problem != nil || len(builtinErrors) > 0:
		return liveDocument{path: path, outcome: Unsure}
	case value == nil:
		return liveDocument{path: path, outcome: Stopped}
	}
	return liveDocument{path: path, value: value, outcome: Passed}
}

// upToCompleteRule cuts a path short at a rule that OPA evaluates whole, whichever of its keys is asked for.
func upToCompleteRule(tree *ast.TreeNode, path paths.Path) paths.Path {
	node := tree.Child(ast.DefaultRootDocument.Value)
	for i := 0; node != nil && i < len(path); i++ {
		node = node.Child(ast.String(path[i]))
		if node == nil || len(node.Values) == 0 {
			continue
		}
		if rule := path[:i+1]; definesExactly(node, rule.Ref(), ast.SingleValue) {
			return rule
		}
		break
	}
	return path
}
