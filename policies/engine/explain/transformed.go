package explain

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// Rules see what the system's transform made of a request. A summary calls that the request too, and so must say where the two differ.

// Rewrite is a field of a request that the transform changed or left out.
type Rewrite struct {
	keys       []string
	sent, seen ast.Value
}

// Rewrites returns the first few.
func Rewrites(request, input ast.Value) []Rewrite {
	return appendRewrites(nil, Rewrite{sent: request, seen: input})
}

func appendRewrites(found []Rewrite, field Rewrite) []Rewrite {
	const most, deepest = 100, 8
	if len(found) == most || (field.seen != nil && field.sent.Compare(field.seen) == 0) {
		return found
	}
	_, isObject := field.sent.(ast.Object)
	_, staysObject := field.seen.(ast.Object)
	if !isObject || !staysObject || len(field.keys) == deepest {
		return append(found, field)
	}
	for key, sent := range policies.NewDocument(field.sent).All() {
		found = appendRewrites(found, Rewrite{append(slices.Clip(field.keys), key), sent, policies.Field(field.seen, key)})
	}
	return found
}

// rewriteIn tells of the first that a clause speaks of, or returns "".
func rewriteIn(clause string, rewrites []Rewrite) string {
	for _, field := range rewrites {
		name := phrase.InputName(field.keys)
		_, isText := field.seen.(ast.String)
		switch {
		case len(field.keys) == 0:
			return "the system's transform has replaced the whole request with " + phrase.Value(field.seen)
		case field.seen == nil:
			if strings.Contains(clause, "has no "+phrase.Text(field.keys[len(field.keys)-1])) {
				return name + " was sent, and the system's transform left it out"
			}
		case strings.Contains(clause, phrase.Value(field.seen)) && (isText || strings.Contains(clause, name)):
			return name + " was sent as " + phrase.Value(field.sent) + ", and the system's transform changed it"
		}
	}
	return ""
}
