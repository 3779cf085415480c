package decisionlog

import (
	"cmp"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// mask removes the value at a path, or sets it if value is not nil.
type mask struct {
	path  []string
	value ast.Value
	// isCredential is true of a default mask, whose value may start with a scheme such as Bearer.
	isCredential bool
}

func (m mask) rank() int {
	if m.value == nil {
		return 0
	}
	return 1
}

// parseMask reads "/input/password", or {"op": "remove" or "upsert", "path": …, "value": …}.
func parseMask(rule ast.Value) (m mask, valid bool) {
	pointer, isPointer := rule.(ast.String)
	if !isPointer {
		pointer, _ = policies.Field(rule, "path").(ast.String)
		switch policies.Field(rule, "op") {
		case ast.String("upsert"):
			m.value = cmp.Or(policies.Field(rule, "value"), ast.NullValue)
		case ast.String("remove"), nil:
		default:
			return m, false
		}
	}
	m.path = splitPointer(string(pointer))
	return m, strings.HasPrefix(string(pointer), "/") && slices.Contains([]string{"input", "result", "nd_builtin_cache"}, m.path[0])
}

// apply goes through the event once, however many masks there are.
func (e *event) apply(masks []mask) {
	// What lies within a path comes before it. At one path, a removal comes first, and so beats another owner's upsert.
	slices.SortStableFunc(masks, func(a, b mask) int { return cmp.Or(slices.Compare(b.path, a.path), a.rank()-b.rank()) })
	masks = slices.CompactFunc(masks, func(a, b mask) bool { return slices.Equal(a.path, b.path) })
	for root, group := range byKey(masks, 0) {
		switch root {
		case "input":
			e.input, _ = e.edit(e.input, group, 1)
		case "result":
			e.parseResult()
			e.result, _ = e.edit(e.result, group, 1)
		}
	}
}

// byKey yields the runs of sorted masks that have the same key at some depth.
func byKey(masks []mask, depth int) iter.Seq2[string, []mask] {
	return func(yield func(string, []mask) bool) {
		for len(masks) > 0 {
			key := masks[0].path[depth]
			length := 1
			for length < len(masks) && masks[length].path[depth] == key {
				length++
			}
			if !yield(key, masks[:length]) {
				return
			}
			masks = masks[length:]
		}
	}
}

// edit returns a copy of the value that some masks have reached, at some depth of their paths. It is nil if they remove it.
func (e *event) edit(value ast.Value, masks []mask, depth int) (edited ast.Value, changed bool) {
	last := masks[len(masks)-1]
	if len(last.path) > depth {
		return e.editWithin(value, masks, depth)
	}
	value, _ = e.editWithin(value, masks[:len(masks)-1], depth)
	if value == nil && last.value == nil {
		return nil, false
	}
	// Removing an array's item moves those after it, so all of them count as masked.
	if endsInIndex(last.path) && last.value == nil {
		e.noteMasked(last.path[:depth-1])
	} else {
		e.noteMasked(last.path)
	}
	e.noteSecrets(value)
	if last.isCredential {
		e.noteCredentials(value)
	}
	return last.value, true
}

func (e *event) editWithin(value ast.Value, masks []mask, depth int) (edited ast.Value, changed bool) {
	if array, isArray := value.(*ast.Array); isArray && len(masks) > 0 {
		return e.editItems(array, masks, depth)
	}
	document := policies.NewDocument(value)
	if value != nil && !document.IsObject() {
		return value, false
	}
	for key, group := range byKey(masks, depth) {
		member, hasChanged := e.edit(policies.Field(value, key), group, depth+1)
		if hasChanged {
			document = document.Put(member, key)
			changed = true
		}
	}
	return document.Value(), changed
}

func (e *event) editItems(array *ast.Array, masks []mask, depth int) (edited ast.Value, changed bool) {
	items, _ := policies.Items(array)
	for key, group := range byKey(masks, depth) {
		i, err := strconv.Atoi(key)
		if err != nil || i < 0 || i >= len(items) || items[i].Value == nil {
			continue
		}
		item, hasChanged := e.edit(items[i].Value, group, depth+1)
		items[i] = ast.NewTerm(item)
		changed = changed || hasChanged
	}
	return ast.NewArray(slices.DeleteFunc(items, func(item *ast.Term) bool { return item.Value == nil })...), changed
}
