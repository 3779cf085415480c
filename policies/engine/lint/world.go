package lint

import (
	"iter"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// World is the data that some Rego will run on: a system's, or a stack's or a library's own.
type World struct {
	Owner string              // whose data it is, or "" in a stack's or a library's own world
	Data  *policies.Document  // with the values of the constants
	Rules func() []paths.Path // where there are rules; nil if nowhere
	// Reader, unless it is nil, is the stack or library whose Rego this is. Its own data lies under its own name.
	Reader *policies.Owner
}

func (w World) rules() []paths.Path {
	if w.Rules == nil {
		return nil
	}
	return w.Rules()
}

// mayHave goes through at most so many entries of each collection that the path loops over.
func (w World) mayHave(path paths.Path, entries int) bool {
	if slices.Contains(usualKeys(path[:len(path)-1]), path.Last()) || (len(path) <= 3 && path.Within("metadata")) {
		return true
	}
	for _, rule := range w.rules() {
		// Within a rule, there is no telling, unless it is a constant.
		if rule.Overlaps(path) && (len(rule) >= len(path) || w.Data.At(rule...) == nil) {
			return true
		}
	}
	return w.hasValue(path, entries)
}

func (w World) hasValue(path paths.Path, entries int) (found bool) {
	eachAt(w.Data, path, entries, func(*policies.Document) bool {
		found = true
		return false
	})
	return found
}

func (w World) addKeys(keys map[string]string, document paths.Path) {
	for _, rule := range w.rules() {
		if len(rule) > len(document) && rule.Overlaps(document) {
			keys[rule[len(document)]] = w.Owner
		}
	}
	eachAt(w.Data, document, sampledEntries, func(found *policies.Document) bool {
		for key := range found.All() {
			keys[key] = w.Owner
			if len(keys) >= sampledKeys {
				return false
			}
		}
		return true
	})
}

// eachAt visits the documents at a path, until visit returns false.
func eachAt(document *policies.Document, path paths.Path, entries int, visit func(*policies.Document) bool) (goOn bool) {
	switch {
	case document == nil:
		return true
	case len(path) == 0:
		return visit(document)
	case path[0] != paths.AnyKey:
		return eachAt(document.Lookup(path[:1]), path[1:], entries, visit)
	}
	left := entries
	for value := range membersOf(document) {
		if !eachAt(policies.NewDocument(value), path[1:], entries, visit) {
			return false
		}
		left--
		if left == 0 {
			break
		}
	}
	return true
}

func membersOf(document *policies.Document) iter.Seq[ast.Value] {
	return func(yield func(ast.Value) bool) {
		if document.IsObject() {
			for _, value := range document.All() {
				if !yield(value) {
					return
				}
			}
			return
		}
		items, _ := policies.Items(document.Value())
		for _, item := range items {
			if !yield(item.Value) {
				return
			}
		}
	}
}
