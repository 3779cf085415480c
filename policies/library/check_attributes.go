package library

import (
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// These checks are of attributes, whose values match only if their types do too.

// attributeUse is what some of the model's users and service accounts have under one key.
type attributeUse struct {
	values     map[string]bool // as JSON; scalars only
	hasBoolean bool
	hasList    bool
}

func (c *modelChecker) attributeUses() map[string]*attributeUse {
	if c.uses != nil {
		return c.uses
	}
	c.uses = map[string]*attributeUse{}
	for _, part := range []string{usersPart, accountsPart} {
		for _, id := range c.someIDs(part) {
			for key, value := range c.model.At(part, id).All() {
				if c.uses[key] == nil {
					c.uses[key] = &attributeUse{values: map[string]bool{}}
				}
				if ast.IsScalar(value) {
					c.uses[key].values[string(policies.AppendJSON(nil, value))] = true
				}
				_, isBoolean := value.(ast.Boolean)
				c.uses[key].hasBoolean = c.uses[key].hasBoolean || isBoolean
				_, isList := policies.Items(value)
				c.uses[key].hasList = c.uses[key].hasList || isList
			}
		}
	}
	return c.uses
}

// account finds "no" where others have false. Rego takes any text for true.
func (c *modelChecker) account(attributes *policies.Document, path []string) {
	var keys []string
	for key, value := range attributes.All() {
		text, _ := value.(ast.String)
		if _, isBoolean := policies.BooleanIn(string(text)); isBoolean {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		if use := c.attributeUses()[key]; use != nil && use.hasBoolean {
			text := policies.Text(attributes.At(key).Value())
			meant, _ := policies.BooleanIn(text)
			c.warn("TEXT_FOR_BOOLEAN", below(path, key), "%s is text, where others have true or false, and a rule takes any text for true: write %t", policies.Quote(text), meant)
		}
	}
}

// wantedAttributes finds membership-attributes that nobody has, but some nearly do.
func (c *modelChecker) wantedAttributes(wanted *policies.Document, path []string) {
	if wanted.IsEmpty() || !c.knows(usersPart, accountsPart) {
		return
	}
	uses := c.attributeUses()
	if max(len(c.someIDs(usersPart)), len(c.someIDs(accountsPart))) == sampled {
		return // somebody who was not looked at may have them
	}
	for _, key := range wanted.Keys() {
		if meant := policies.SlipOf(key, maps.Keys(uses)); meant != "" {
			c.warn("UNKNOWN_KEY", below(path, key), "nobody has this attribute; did you mean %s?", policies.Quote(meant))
		}
		value := wanted.At(key).Value()
		if uses[key] == nil {
			continue
		}
		if _, isList := policies.Items(value); isList && !uses[key].hasList {
			c.warn("WRONG_TYPE", below(path, key), "nobody has this list, which is one value and not a choice: make a group for each value")
		}
		if !ast.IsScalar(value) {
			continue
		}
		written := string(policies.AppendJSON(nil, value))
		if near := nearValue(written, uses[key].values); near != "" {
			c.warn("NEAR_MISS", below(path, key), "nobody has the value %s, though some have %s: the two must be equal, in type and case too", written, near)
		}
	}
}

func nearValue(written string, held map[string]bool) string {
	if held[written] {
		return ""
	}
	for _, value := range slices.Sorted(maps.Keys(held)) {
		if policies.FoldValue(value) == policies.FoldValue(written) || policies.IsSureSlip(strings.Trim(written, `"`), strings.Trim(value, `"`)) {
			return value
		}
	}
	return ""
}
