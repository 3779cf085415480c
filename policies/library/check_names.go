package library

import (
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/globs"
)

// These checks are of the names by which one part of a model refers to another.

var subjectParts = []string{usersPart, accountsPart, groupsPart}

func (c *modelChecker) hasSubject(id string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return c.model.At(part, id) != nil })
}

// member checks one id in a group's users, or in a binding's ids.
func (c *modelChecker) member(value ast.Value, path []string) {
	id, isString := value.(ast.String)
	isInGroup := path[0] == groupsPart
	switch {
	case !isString:
		c.warn("WRONG_TYPE", path, "expected an id in quotes, found %s: write %s", policies.TypeWithArticle(value), policies.Quote(policies.Text(value)))
	case !c.knows(subjectParts...) || c.hasSubject(string(id), usersPart, accountsPart):
	case !c.hasSubject(string(id), groupsPart):
		c.unknownMember(string(id), path)
	case isInGroup && string(id) != path[1]:
		c.warn("NESTED_GROUP", path, "%s is a group, and groups do not nest, so its users are not in %s: list them here, or bind the role to both groups",
			policies.Quote(string(id)), policies.Quote(path[1]))
	}
}

// unknownMember is silent in a model that lists no users, where groups and bindings are the only place to name them.
func (c *modelChecker) unknownMember(id string, path []string) {
	if c.isFull() {
		return
	}
	what := "user, group or service account"
	parts := subjectParts
	if path[0] == groupsPart {
		what = "user or service account"
		parts = []string{usersPart, accountsPart}
	}
	hint := "add it to the model, or take it out here"
	if meant := c.likelyID(id, parts); meant != "" {
		hint = "did you mean " + policies.Quote(meant) + "?"
	} else if c.model.At(usersPart).IsEmpty() {
		return
	}
	c.warn("UNKNOWN_SUBJECT", path, "there is no %s %s; %s", what, policies.Quote(id), hint)
}

// sampled is how many subjects are looked through for a hint.
const sampled = 5000

func (c *modelChecker) likelyID(id string, parts []string) string {
	if trimmed := strings.TrimSpace(id); c.hasSubject(trimmed, parts...) {
		return trimmed
	}
	var ids []string
	for _, part := range parts {
		ids = append(ids, c.someIDs(part)...)
	}
	return policies.SlipOf(id, slices.Values(ids))
}

func (c *modelChecker) someIDs(part string) []string {
	ids, isListed := c.ids[part]
	if isListed {
		return ids
	}
	for id := range c.model.At(part).All() {
		ids = append(ids, id)
		if len(ids) == sampled {
			break
		}
	}
	c.ids[part] = ids
	return ids
}

// leftBehind finds the subjects that a change removed, and that are still listed where nothing changed.
func (c *modelChecker) leftBehind(removed map[string]bool, index *Index) {
	check := func(list ast.Value, path ...string) {
		items, _ := policies.Items(list)
		for i, item := range items {
			if id, isString := item.Value.(ast.String); isString && removed[string(id)] && !c.hasSubject(string(id), subjectParts...) {
				c.warn("UNKNOWN_SUBJECT", at(path, i), "%s is no longer in the model, but is still listed here, and so keeps its roles: take it out", policies.Quote(string(id)))
			}
		}
	}
	groups, roles := c.mayList(removed, index)
	for _, name := range groups {
		check(c.model.At(groupsPart, name, "users").Value(), groupsPart, name, "users")
	}
	for _, role := range roles {
		check(c.model.At(bindingsPart, role, "subjects", "ids").Value(), bindingsPart, role, "subjects", "ids")
	}
}

// mayList returns, sorted, the groups and the bindings that may list any of some ids.
func (c *modelChecker) mayList(ids map[string]bool, index *Index) (groups, roles []string) {
	if index == nil {
		return c.model.At(groupsPart).Keys(), c.model.At(bindingsPart).Keys()
	}
	for id := range ids {
		groups = append(groups, namesAt(index.listed, id)...)
		roles = append(roles, namesAt(index.bound, id)...)
	}
	return SortedNames(groups), SortedNames(roles)
}

func (c *modelChecker) boundRole(role string, path []string) {
	if c.knows(rolesPart) && c.model.At(rolesPart, role) == nil && !c.isFull() {
		c.warn("UNKNOWN_ROLE", path, "there is no role %s%s", policies.Quote(role), policies.DidYouMean(role, slices.Values(c.someIDs(rolesPart))))
	}
}

// action checks one action of a role against the model's list, if it has one.
func (c *modelChecker) action(pattern string, path []string) {
	if len(c.actions) == 0 || c.actions[pattern] || c.isFull() {
		return
	}
	if compiled, err := globs.Compile(pattern, '.'); err != nil || slices.ContainsFunc(slices.Collect(maps.Keys(c.actions)), compiled.Match) {
		return
	}
	hint := policies.DidYouMean(pattern, slices.Values(slices.Sorted(maps.Keys(c.actions))))
	if hint == "" {
		hint = "; add it there, or correct it here"
	}
	c.warn("UNKNOWN_ACTION", path, "%s fits nothing in object/actions%s", policies.Quote(pattern), hint)
}

// isDenied reports whether a path within a role leads to what it denies.
func isDenied(path []string) bool { return path[2] == "deny" && path[3] == "include" }

// deniedResource speaks only of a deny that the model's own resources show to have a hole, since they need not list every one.
func (c *modelChecker) deniedResource(pattern string, path []string) {
	const mostSought = 500
	if pattern == "*" {
		c.loneStar(path)
	}
	matchesAll := strings.Trim(pattern, "*") == ""
	if matchesAll || c.model.At(resourcesPart, pattern) != nil || c.resourcesSought == mostSought {
		return
	}
	c.resourcesSought++
	for _, id := range c.someIDs(resourcesPart) {
		if strings.EqualFold(strings.Trim(id, "/ "), strings.Trim(pattern, "/ ")) || (!IsGlob(pattern) && policies.IsSureSlip(pattern, id)) {
			c.warn("NEAR_MISS", path, "object/resources has no %s; did you mean %s?", policies.Quote(pattern), policies.Quote(id))
		}
	}
}

// loneStar needs a resource that is missed, since ["*"] is DAS's usual way to say "all".
func (c *modelChecker) loneStar(path []string) {
	if i := slices.IndexFunc(c.someIDs(resourcesPart), func(id string) bool { return strings.Contains(id, ".") }); i >= 0 {
		c.warn("LONE_STAR", path, `"*" stops at a dot, so it misses %s: to match anything, write "**"`, policies.Quote(c.someIDs(resourcesPart)[i]))
	}
}
