package library

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// maxModelWarnings keeps one mistake, made 100,000 times, readable.
const maxModelWarnings = 50

var modelParts = []string{usersPart, accountsPart, groupsPart, actionsPart, resourcesPart, rolesPart, bindingsPart}

// CheckModel returns what looks mistaken in the entries of an object model that
// differ from an earlier one. With before nil, it looks at them all.
func CheckModel(before, model *policies.Document) []*policies.Problem {
	c := &modelChecker{model: model}
	if model == nil || !c.isObjectDocument(model, nil) {
		return c.problems
	}
	for _, part := range model.Keys() {
		changes := policies.Diff(before.At(part), model.At(part))
		if part == bindingsPart && len(policies.Diff(before.At(rolesPart), model.At(rolesPart))) > 0 {
			changes = [][]string{nil} // a role that is bound may have gone
		}
		if len(changes) > 0 {
			c.part(part, changes)
		}
	}
	return c.problems
}

type modelChecker struct {
	model    *policies.Document
	problems []*policies.Problem
}

func (c *modelChecker) warn(code string, path []string, format string, args ...any) {
	if len(c.problems) < maxModelWarnings {
		place := policies.FormatDataPath(append([]string{"object"}, path...))
		c.problems = append(c.problems, policies.Problemf(code, nil, "%s: %s", place, fmt.Sprintf(format, args...)))
	}
}

func (c *modelChecker) part(part string, changes [][]string) {
	document := c.model.At(part)
	path := []string{part}
	switch {
	case !slices.Contains(modelParts, part):
		// Policies may keep data of their own here, so only a near miss is suspect.
		if hint := policies.DidYouMean(part, slices.Values(modelParts)); hint != "" {
			c.warn("UNKNOWN_KEY", path, "the library does not read this key%s", hint)
		}
		return
	case part == actionsPart:
		c.list(document.Value(), path)
		return
	case !c.isObjectDocument(document, path):
		return
	}
	var ids []string
	for _, change := range changes {
		if len(change) == 0 {
			ids = document.Keys()
			break
		}
		ids = append(ids, change[0])
	}
	for _, id := range slices.Compact(ids) {
		if entry := document.At(id); entry != nil && c.isObjectDocument(entry, []string{part, id}) {
			c.entry(part, id, entry)
		}
	}
}

func (c *modelChecker) entry(part, id string, entry *policies.Document) {
	path := []string{part, id}
	switch part {
	case resourcesPart:
		c.glob(id, path)
	case groupsPart:
		c.membership(entry.Value(), path, "users")
	case bindingsPart:
		if c.model.At(rolesPart, id) == nil {
			c.warn("UNKNOWN_ROLE", path, "there is no role %s%s", policies.Quote(id),
				policies.DidYouMean(id, slices.Values(c.model.At(rolesPart).Keys())))
		}
		c.fields(entry.Value(), path, []string{"subjects"}, func(_ string, subjects ast.Value, path []string) {
			c.membership(subjects, path, "ids")
		})
	case rolesPart:
		c.fields(entry.Value(), path, []string{"allow", "deny"}, func(_ string, side ast.Value, path []string) {
			c.fields(side, path, []string{"include", "exclude"}, func(_ string, entries ast.Value, path []string) {
				for i, entry := range c.list(entries, path) {
					c.roleEntry(entry.Value, below(path, strconv.Itoa(i)))
				}
			})
		})
	}
}

func (c *modelChecker) membership(value ast.Value, path []string, list string) {
	c.fields(value, path, []string{list, attributesKey}, func(key string, value ast.Value, path []string) {
		if key == list {
			c.list(value, path)
		} else {
			c.isObject(value, path)
		}
	})
}

func (c *modelChecker) roleEntry(entry ast.Value, path []string) {
	keys := []string{actionsPart, resourcesPart}
	found := 0
	before := len(c.problems)
	c.fields(entry, path, keys, func(_ string, patterns ast.Value, path []string) {
		found++
		for i, pattern := range c.list(patterns, path) {
			if text, ok := pattern.Value.(ast.String); ok {
				c.glob(string(text), below(path, strconv.Itoa(i)))
			} else {
				c.warn("WRONG_TYPE", below(path, strconv.Itoa(i)), "expected a string, found %s", ast.ValueName(pattern.Value))
			}
		}
	})
	if found < len(keys) && len(c.problems) == before {
		c.warn("MISSING_KEY", path, "an entry matches nothing unless it has both actions and resources")
	}
}

// fields visits the known keys of an object, and warns of others that are not mere notes.
func (c *modelChecker) fields(value ast.Value, path, known []string, visit func(key string, value ast.Value, path []string)) {
	if !c.isObject(value, path) {
		return
	}
	for key, item := range policies.NewDocument(value).All() {
		if slices.Contains(known, key) {
			visit(key, item, below(path, key))
		} else if !slices.Contains([]string{"name", "description", "id"}, key) || key+"s" == known[0] {
			nearest, _ := policies.Nearest(key, slices.Values(known))
			c.warn("UNKNOWN_KEY", below(path, key), "the library does not read this key; did you mean %q?", nearest)
		}
	}
}

func (c *modelChecker) isObject(value ast.Value, path []string) bool {
	_, ok := value.(ast.Object)
	if !ok {
		c.warn("WRONG_TYPE", path, "expected an object, found %s", ast.ValueName(value))
	}
	return ok
}

// isObjectDocument is isObject without merging a large document to find out.
func (c *modelChecker) isObjectDocument(document *policies.Document, path []string) bool {
	return document.IsObject() || c.isObject(document.Value(), path)
}

func (c *modelChecker) list(value ast.Value, path []string) []*ast.Term {
	items, ok := policies.Items(value)
	if !ok {
		c.warn("WRONG_TYPE", path, "expected a list, found %s", ast.ValueName(value))
	}
	return items
}

func (c *modelChecker) glob(pattern string, path []string) {
	if !IsGlob(pattern) {
		return
	}
	if _, err := glob.Compile(pattern, '.'); err != nil {
		c.warn("MALFORMED_GLOB", path, "%s is not a valid glob, so it matches nothing: %v", policies.Quote(pattern), err)
	}
}

func below(path []string, key string) []string { return append(slices.Clip(path), key) }
