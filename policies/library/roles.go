package library

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/globs"
)

// RoleStops are the characters that a * stops at in a role's globs.
const RoleStops = "."

// Entry is one item of a role's include or exclude list.
type Entry struct{ Actions, Resources []string }

// EntriesOf returns one list of a role, such as that at allow.include.
func EntriesOf(role ast.Value, side, connective string) (entries []Entry) {
	items, _ := policies.Items(policies.Field(policies.Field(role, side), connective))
	for _, item := range items {
		entries = append(entries, Entry{Members(policies.Field(item.Value, actionsPart)), Members(policies.Field(item.Value, resourcesPart))})
	}
	return entries
}

// FirstMatch returns the first of some globs that matches a text. A broken glob matches nothing.
func FirstMatch(patterns []string, stops, text string) (pattern string, isFound bool) {
	position := slices.IndexFunc(patterns, func(pattern string) bool {
		if !IsGlob(pattern) {
			return pattern == text
		}
		glob, err := globs.Compile(pattern, []rune(stops)...)
		return err == nil && glob.Match(text)
	})
	if position < 0 {
		return "", false
	}
	return patterns[position], true
}

// Covering returns the action and the resource of the first entry that covers a request, or nil.
func Covering(entries []Entry, action, resource string) *Entry {
	for _, entry := range entries {
		actionGlob, hasAction := FirstMatch(entry.Actions, RoleStops, action)
		if !hasAction {
			continue
		}
		if resourceGlob, hasResource := FirstMatch(entry.Resources, RoleStops, resource); hasResource {
			return &Entry{Actions: []string{actionGlob}, Resources: []string{resourceGlob}}
		}
	}
	return nil
}

// RoleCovers reports whether the "allow" or the "deny" side of a role has its say on a request. It is for
// explaining and for proposing, and never decides.
func RoleCovers(role ast.Value, side, action, resource string) bool {
	return Covering(EntriesOf(role, side, "include"), action, resource) != nil && Covering(EntriesOf(role, side, "exclude"), action, resource) == nil
}
