package library

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// maxModelWarnings keeps one mistake, made 100,000 times, readable.
const maxModelWarnings = 50

// ModelParts are the keys of data.object that the library reads.
var ModelParts = []string{usersPart, accountsPart, groupsPart, actionsPart, resourcesPart, rolesPart, bindingsPart}

// CheckModel returns what looks mistaken in the entries of an object model that
// differ from an earlier one. With before nil, it looks at them all. live are the
// parts that depend on the request, so that nothing can be said to be missing from them.
// The model's index, unless it is nil, saves going through the model.
func CheckModel(before, model *policies.Document, live []string, index *Index) []*policies.Problem {
	c := &modelChecker{model: model, live: live, ids: map[string][]string{}, actions: map[string]bool{}, warned: map[string]bool{}}
	if model == nil || !c.isObjectDocument(model, nil) {
		return c.problems
	}
	for _, action := range policies.Strings(model.At(actionsPart).Value()) {
		c.actions[action] = true
	}
	// Each of these parts names what is in another, which may have gone.
	refersTo := map[string]string{bindingsPart: rolesPart, rolesPart: actionsPart}
	for _, part := range model.Keys() {
		changes := policies.Diff(before.At(part), model.At(part))
		if other, refers := refersTo[part]; refers && len(policies.Diff(before.At(other), model.At(other))) > 0 {
			changes = [][]string{nil}
		}
		if len(changes) > 0 {
			c.part(part, changes)
		}
	}
	if removed := removedSubjects(before, model); len(removed) > 0 && c.knows(subjectParts...) {
		c.leftBehind(removed, index)
	}
	return c.problems
}

func removedSubjects(before, after *policies.Document) map[string]bool {
	removed := map[string]bool{}
	for _, part := range subjectParts {
		if before.At(part) == nil {
			continue
		}
		for _, id := range changedIDs(before.At(part), policies.Diff(before.At(part), after.At(part))) {
			if after.At(part, id) == nil {
				removed[id] = true
			}
		}
	}
	return removed
}

// changedIDs returns the first key of each change, or all of a part's if it changed whole.
func changedIDs(part *policies.Document, changes [][]string) (ids []string) {
	for _, change := range changes {
		if len(change) == 0 {
			return part.Keys()
		}
		ids = append(ids, change[0])
	}
	return slices.Compact(ids)
}

type modelChecker struct {
	model    *policies.Document
	live     []string
	actions  map[string]bool
	problems []*policies.Problem
	warned   map[string]bool // by code and path
	// resourcesSought counts the searches through the ids of the resources.
	resourcesSought int

	// These are filled in when first needed.
	ids  map[string][]string // some of each part's
	uses map[string]*attributeUse
}

func (c *modelChecker) knows(parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(c.live, part) })
}

func (c *modelChecker) isFull() bool { return len(c.problems) >= maxModelWarnings }

func (c *modelChecker) warn(code string, path []string, format string, args ...any) {
	path = append([]string{"object"}, path...)
	place := policies.FormatDataPath(path)
	if c.isFull() || c.warned[code+place] {
		return
	}
	c.warned[code+place] = true
	problem := policies.Problemf(code, nil, "%s: %s", place, fmt.Sprintf(format, args...))
	problem.DataPath = path
	c.problems = append(c.problems, problem)
}

func (c *modelChecker) part(part string, changes [][]string) {
	document := c.model.At(part)
	path := []string{part}
	switch {
	case !slices.Contains(ModelParts, part):
		c.otherKey(part, document)
		return
	case part == actionsPart:
		c.texts(document.Value(), path, func(string, []string) {})
		return
	case !c.isObjectDocument(document, path):
		return
	case document.At(part) != nil && slices.Equal(c.someIDs(part), []string{part}) && holdsOnlyObjects(document.At(part)):
		c.warn("NESTED_TOO_DEEP", below(path, part), "this is one level too deep, and is read as one entry named %q: take out the outer key", part)
		return
	}
	for _, id := range changedIDs(document, changes) {
		if entry := document.At(id); entry != nil && c.isObjectDocument(entry, []string{part, id}) {
			c.entry(part, id, entry)
		}
	}
}

// otherKey is sparing, since policies may keep data of their own in data.object.
func (c *modelChecker) otherKey(key string, document *policies.Document) {
	missing := slices.DeleteFunc(slices.Clone(ModelParts), func(part string) bool { return c.model.At(part) != nil || !c.knows(part) })
	if meant := cmp.Or(likelyKey(key, missing), policies.SlipOf(key, slices.Values(ModelParts)), partShapedLike(document, missing)); meant != "" && mayBePart(key, meant, document) {
		c.warn("UNKNOWN_KEY", []string{key}, "the library does not read this key; did you mean %q?", meant)
	}
	if slices.Contains(missing, rolesPart) && document.At(rolesPart) != nil && document.At(bindingsPart) != nil {
		c.warn("NESTED_TOO_DEEP", []string{key}, "this model is one level too deep, where the library does not look: in a folder, name the file object/data.json or object/data.yaml")
	}
}

// partShapedLike recognises bindings under another name, such as "bindings", and otherwise returns "".
func partShapedLike(document *policies.Document, missing []string) string {
	for _, entry := range document.All() {
		if slices.Contains(missing, bindingsPart) && policies.Field(policies.Field(entry, "subjects"), "ids") != nil {
			return bindingsPart
		}
		break
	}
	return ""
}

// mayBePart is false for a team's own data that is only named somewhat like a part, as "rules" is.
func mayBePart(key, part string, document *policies.Document) bool {
	isSameWord := strings.EqualFold(key, part) || strings.EqualFold(key+"s", part)
	if part == actionsPart {
		return isSameWord || !document.IsObject()
	}
	return isSameWord || holdsOnlyObjects(document) || (document.IsObject() && document.IsEmpty())
}

func holdsOnlyObjects(document *policies.Document) bool {
	for _, value := range document.All() {
		if _, isObject := value.(ast.Object); !isObject {
			return false
		}
	}
	return !document.IsEmpty()
}

func (c *modelChecker) entry(part, id string, entry *policies.Document) {
	path := []string{part, id}
	switch part {
	case usersPart, accountsPart:
		c.account(entry, path)
	case resourcesPart:
		c.glob(id, path)
	case groupsPart:
		c.membership(entry.Value(), path, "users")
	case bindingsPart:
		c.boundRole(id, path)
		c.fields(entry.Value(), path, []string{"subjects"}, func(_ string, subjects ast.Value, path []string) {
			c.membership(subjects, path, "ids")
		})
	case rolesPart:
		c.fields(entry.Value(), path, []string{"allow", "deny"}, func(_ string, side ast.Value, path []string) {
			c.roleSide(side, path)
		})
	}
}

func (c *modelChecker) roleSide(side ast.Value, path []string) {
	before := len(c.problems)
	c.fields(side, path, []string{"include", "exclude"}, func(_ string, entries ast.Value, path []string) {
		for i, entry := range c.list(entries, path) {
			c.roleEntry(entry.Value, at(path, i))
		}
	})
	excluded, _ := policies.Items(policies.Field(side, "exclude"))
	if len(excluded) > 0 && policies.Field(side, "include") == nil && len(c.problems) == before {
		c.warn("MISSING_KEY", path, "this covers nothing, since exclude only takes back what include has: add an include")
	}
}

func (c *modelChecker) membership(value ast.Value, path []string, list string) {
	c.fields(value, path, []string{list, attributesKey}, func(key string, value ast.Value, path []string) {
		if key == list {
			for i, id := range c.list(value, path) {
				c.member(id.Value, at(path, i))
			}
		} else if c.isObject(value, path) {
			c.wantedAttributes(policies.NewDocument(value), path)
		}
	})
}

func (c *modelChecker) roleEntry(entry ast.Value, path []string) {
	keys := []string{actionsPart, resourcesPart}
	found := map[string]bool{}
	before := len(c.problems)
	c.fields(entry, path, keys, func(key string, patterns ast.Value, path []string) {
		c.texts(patterns, path, func(pattern string, path []string) {
			found[key] = true
			c.glob(pattern, path)
			if key == actionsPart {
				c.action(pattern, path)
			} else if isDenied(path) {
				c.deniedResource(pattern, path)
			}
		})
	})
	// An entry with both lists empty is a placeholder.
	isBlank := len(found) == 0 && policies.Field(entry, actionsPart) != nil && policies.Field(entry, resourcesPart) != nil
	if len(found) < len(keys) && !isBlank && len(c.problems) == before {
		c.warn("MISSING_KEY", path, "an entry matches nothing unless it has both actions and resources")
	}
}

// modelWords are the keys that mean something somewhere in a model, or that people expect to.
var modelWords = []string{
	"allow", "deny", "include", "exclude", "actions", "resources", "subjects", "ids", "users", "groups", "service_accounts",
	attributesKey, "attributes", "members", "permissions", "effect", "condition", "conditions",
}

// fields visits the known keys of an object. It lets there be others, such as a name or an owner, unless they look meant to count.
func (c *modelChecker) fields(value ast.Value, path, known []string, visit func(key string, value ast.Value, path []string)) {
	if !c.isObject(value, path) {
		return
	}
	for key, item := range policies.NewDocument(value).All() {
		if slices.Contains(known, key) {
			visit(key, item, below(path, key))
			continue
		}
		missing := slices.DeleteFunc(slices.Clone(known), func(other string) bool { return policies.Field(value, other) != nil })
		if meant := likelyKey(key, missing); meant != "" {
			c.warn("UNKNOWN_KEY", below(path, key), "the library does not read this key; did you mean %q?", meant)
		} else if slices.Contains(modelWords, key) || policies.Field(item, "include") != nil || policies.SlipOf(key, slices.Values(known)) != "" {
			c.warn("UNKNOWN_KEY", below(path, key), "the library does not read this key here, but only %s", strings.Join(known, " and "))
		}
	}
}

// likelyKey allows a long key two slips. It returns "" if none of some keys is that near.
func likelyKey(key string, candidates []string) string {
	const long = 8
	if nearest, distance := policies.Nearest(key, slices.Values(candidates)); nearest == key+"s" || (len(nearest) >= long && distance <= 2) {
		return nearest
	}
	return policies.SlipOf(key, slices.Values(candidates))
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

// texts visits the strings of a list, and warns of all else.
func (c *modelChecker) texts(list ast.Value, path []string, visit func(text string, path []string)) {
	for i, item := range c.list(list, path) {
		if text, isString := item.Value.(ast.String); isString {
			visit(string(text), at(path, i))
		} else {
			c.warn("WRONG_TYPE", at(path, i), "expected a string, found %s", ast.ValueName(item.Value))
		}
	}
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

func at(path []string, position int) []string { return below(path, strconv.Itoa(position)) }
