package sources

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// A server that has lost its data, or our right to see it, often says so with a short list and a 200.

// whyHeld says why a result should wait for a person, or is "". A directory may well have no groups, so only the first target must not be empty.
func (s *source) whyHeld(t target, isFirst bool) string {
	if s.givesModel() {
		what := t.path[len(t.path)-1]
		if isFirst && t.next.IsEmpty() {
			return "the directory gives no " + what
		}
		return dropsMost(t.stored, t.next, what)
	}
	result := "the result"
	if s.Transform != nil {
		result = "the transform's value"
	}
	switch users := t.next.At("users"); {
	case t.next == nil && s.Transform != nil:
		return result + " is undefined"
	case t.next == nil || isEmpty(t.next):
		return result + " is empty"
	case users != nil && isEmpty(users) && (t.stored.At("users") == nil || !isEmpty(t.stored.At("users"))):
		return result + " has no users"
	}
	for _, part := range []string{"users", "groups"} {
		if doubt := dropsMost(t.stored.At(part), t.next.At(part), part); doubt != "" {
			return doubt
		}
	}
	// The model's parts are few, so its roles could go and still be under half of its keys.
	for _, part := range []string{"roles", "role_bindings"} {
		if slices.Equal(t.path, paths.Model) && sizeOf(t.stored.At(part)) > 0 && sizeOf(t.next.At(part)) == 0 {
			return fmt.Sprintf("%s replaces the whole of object, and would remove its %s", result, part)
		}
	}
	return dropsMost(t.stored, t.next, "keys")
}

func isEmpty(document *policies.Document) bool {
	if document.IsObject() {
		return document.IsEmpty()
	}
	items, isList := policies.Items(document.Value())
	return (isList && len(items) == 0) || document.Value() == ast.NullValue || document.Value() == ast.String("")
}

// sizeOf returns how many keys or items a document has.
func sizeOf(document *policies.Document) (size int) {
	if !document.IsObject() {
		items, _ := policies.Items(document.Value())
		return len(items)
	}
	for range document.All() {
		size++
	}
	return size
}

// dropsMost counts the keys that go, however many others come. The items of a list have no names, so there it goes by the length.
func dropsMost(stored, next *policies.Document, what string) string {
	had := sizeOf(stored)
	dropped := 0
	for key := range stored.All() {
		if next.At(key) == nil {
			dropped++
		}
	}
	if !stored.IsObject() {
		dropped = had
		if !next.IsObject() {
			dropped -= sizeOf(next)
		}
		if what == "keys" {
			what = "items"
		}
	}
	if 2*dropped <= had {
		return ""
	}
	return fmt.Sprintf("it would drop %d of the %d %s", dropped, had, what)
}
