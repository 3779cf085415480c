package sandbox

import (
	"net/url"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// A schema such as {"$ref": "#"} has OPA check one value against itself until the
// stack overflows. One that refers back to itself from within its properties or
// items is fine, since each round goes deeper into the value.

// checkSchemaEnds refuses a schema in which checking one value would not end, or not soon.
func checkSchemaEnds(operands []*ast.Term) string {
	root, isObject := parsedSchema(operands[1].Value).(ast.Object)
	if !isObject {
		return ""
	}
	walk := &schemaWalk{bases: []ast.Value{root}, checks: map[ast.Object]int{}}
	var subschemas []ast.Object
	ast.WalkTerms(ast.NewTerm(root), func(term *ast.Term) bool {
		if object, isObject := term.Value.(ast.Object); isObject {
			subschemas = append(subschemas, object)
			if object != root && idOf(object) != "" {
				walk.bases = append(walk.bases, object)
			}
		}
		return false
	})
	for _, subschema := range subschemas {
		if walk.countChecks(subschema, 0) > maxSchemaChecks {
			return "the schema refers to itself without end, or too many times"
		}
	}
	return ""
}

const maxSchemaChecks = 100_000

type schemaWalk struct {
	bases  []ast.Value        // what a $ref may start from: the root, and whatever has an id
	checks map[ast.Object]int // what countChecks has found so far
}

func idOf(schema ast.Value) string {
	for _, key := range []string{"id", "$id"} {
		if id, isText := policies.Field(schema, key).(ast.String); isText {
			return string(id)
		}
	}
	return ""
}

// countChecks returns how many schemas one value is checked against, or anything past maxSchemaChecks.
func (w *schemaWalk) countChecks(value ast.Value, depth int) int {
	schema, isObject := value.(ast.Object)
	switch {
	case !isObject:
		return 0
	case depth > maxDepth:
		return maxSchemaChecks + 1
	case w.checks[schema] > 0:
		return w.checks[schema]
	}
	w.checks[schema] = maxSchemaChecks + 1 // which is what coming back to it finds
	count := 1
	for _, next := range w.appliedInPlace(schema) {
		count = min(count+w.countChecks(next, depth+1), maxSchemaChecks+1)
	}
	w.checks[schema] = count
	return count
}

// appliedInPlace returns the schemas that a schema applies to the very value that it is given.
func (w *schemaWalk) appliedInPlace(schema ast.Object) (applied []ast.Value) {
	for _, key := range []string{"not", "if", "then", "else"} {
		applied = append(applied, policies.Field(schema, key))
	}
	for _, key := range []string{"allOf", "anyOf", "oneOf"} {
		items, _ := policies.Items(policies.Field(schema, key))
		for _, item := range items {
			applied = append(applied, item.Value)
		}
	}
	for _, dependency := range policies.NewDocument(policies.Field(schema, "dependencies")).All() {
		applied = append(applied, dependency)
	}
	if target, isText := policies.Field(schema, "$ref").(ast.String); isText {
		applied = append(applied, w.resolve(string(target))...)
	}
	return applied
}

// resolve returns all that a $ref within the schema may mean.
func (w *schemaWalk) resolve(target string) (found []ast.Value) {
	fragment := strings.TrimPrefix(target, "#")
	if unescaped, err := url.PathUnescape(fragment); err == nil {
		fragment = unescaped
	}
	keys := strings.Split(fragment, "/")
	if keys[0] != "" {
		return w.resolveName(fragment)
	}
	for i, key := range keys {
		keys[i] = pointerEscapes.Replace(key)
	}
	for _, base := range w.bases {
		found = append(found, policies.NewDocument(base).Lookup(keys[1:]).Value())
	}
	return found
}

// resolveName is for a $ref such as "#address". OPA takes a name that it does not
// find for the whole schema, so only the plainest use of a name is taken on trust.
func (w *schemaWalk) resolveName(name string) []ast.Value {
	root := w.bases[0]
	idKey := "$id"
	if strings.Contains(policies.Text(policies.Field(root, "$schema")), "draft-04") {
		idKey = "id"
	}
	hasOtherBase := slices.ContainsFunc(w.bases[1:], func(base ast.Value) bool { return !strings.HasPrefix(idOf(base), "#") })
	for _, definition := range policies.NewDocument(policies.Field(root, "definitions")).All() {
		if !hasOtherBase && policies.Field(definition, idKey) == ast.String("#"+name) && idOf(definition) == "#"+name {
			return []ast.Value{definition}
		}
	}
	return w.bases
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")
