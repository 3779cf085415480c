package phrase

import (
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Lacks says that a collection has nothing at a key, and what it has in its place. name is the collection's.
// isNear is true if it has something that was probably meant.
func Lacks(name string, collection, key ast.Value) (clause string, isNear bool) {
	clause = name + " has no " + Value(key)
	switch collection := collection.(type) {
	case ast.Object:
		return lacksKey(clause, collection.Keys(), key)
	case ast.Set:
		return lacksKey(clause, collection.Slice(), key)
	case *ast.Array:
		if _, isPosition := key.(ast.Number); isPosition {
			return fmt.Sprintf("%s is %s, which has no item %s", name, Value(collection), Value(key)), false
		}
		clause := fmt.Sprintf("%s is the array %s, whose keys are positions and not %s", name, Value(collection), Value(key))
		if policies.HasItem(collection, key) {
			clause += "; `in` would find it"
		}
		return clause, true
	case ast.Null:
		return name + " is null, which has no " + Value(key), false
	}
	return fmt.Sprintf("%s is the %s %s, which has no %s", name, ast.ValueName(collection), Value(collection), Value(key)), true
}

func lacksKey(clause string, keys []*ast.Term, key ast.Value) (_ string, isNear bool) {
	texts := policies.Strings(ast.NewArray(keys...))
	text, isText := key.(ast.String)
	if meant := Alike(string(text), slices.Values(texts)); isText && meant != "" {
		return fmt.Sprintf("%s, though it has %s, which %s", clause, Text(meant), HowAlike(string(text), meant)), true
	}
	if miss := NearAny(key, keys); miss != "" {
		return clause + "; " + miss, true
	}
	switch {
	case len(keys) == 0:
		return clause + " (it is empty)", false
	case len(keys) <= mostListed && len(texts) == len(keys):
		return clause + ", only " + And(Quoted(texts)), false
	}
	return clause, false
}

// Elsewhere returns the keys that lead to the nearest field of some name within a value, or nil.
func Elsewhere(value ast.Value, name string) []string {
	const mostLookedAt = 200
	type place struct {
		keys  []string
		value ast.Value
	}
	pending := []place{{value: value}}
	for i := 0; i < len(pending); i++ {
		object, isObject := pending[i].value.(ast.Object)
		if !isObject {
			continue
		}
		if policies.Field(object, name) != nil {
			return append(pending[i].keys, name)
		}
		object.Until(func(key, item *ast.Term) (isEnough bool) {
			pending = append(pending, place{append(slices.Clone(pending[i].keys), policies.Text(key.Value)), item.Value})
			return len(pending) >= mostLookedAt
		})
	}
	return nil
}

// NotInRequest says that a request lacks a field, and where it has it instead. The keys lead from the request to what lacks it.
func NotInRequest(request ast.Value, keys []string, missing ast.Value, wanted string) (clause string, isNear bool) {
	name := "the request"
	if len(keys) > 0 {
		name = InputName(keys)
	}
	clause, isNear = Lacks(name, policies.NewDocument(request).Lookup(keys).Value(), missing)
	if elsewhere := Elsewhere(request, wanted); !isNear && elsewhere != nil && !areOfTwoThings(slices.Concat(keys, []string{policies.Text(missing)}), elsewhere, wanted) {
		return clause + "; there is " + InputName(elsewhere), true
	}
	return clause, isNear
}

// areOfTwoThings is true of user.id and resource.id. It is false of a field and the same one level up or down, as amount and context.amount are.
func areOfTwoThings(sought, found []string, field string) bool {
	owners := func(keys []string) []string {
		return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key == field || key == "context" })
	}
	a, b := owners(sought), owners(found)
	return len(a) > 0 && len(b) > 0 && !slices.ContainsFunc(a, func(key string) bool { return slices.Contains(b, key) })
}

// InputName writes a field of the request as Rego names it.
func InputName(keys []string) string {
	ref := ast.InputRootRef.Copy()
	for _, key := range keys {
		ref = append(ref, ast.StringTerm(key))
	}
	return Cut(strings.Join(strings.Fields(ref.String()), " "), longestName)
}
