package why

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

// These are the rules that look at the request alone, or at little else.

const filterStops = "./"

// filters are the usual ones, in the order in which they are tried, and fieldOf has the field that each is on.
var (
	filters = []string{"actions", "subjects", "resources"}
	fieldOf = map[string]string{"actions": "action", "subjects": "subject", "resources": "resource"}
)

func (t *teller) everyRequest() bool {
	t.Checks = append(t.Checks, Check{Held: true, Says: "every request matches"})
	return true
}

func (t *teller) globs() bool {
	for _, filter := range filters {
		patterns := policies.Field(t.parameters, filter)
		if patterns != nil && patterns.Compare(ast.NewSet()) != 0 && !t.matchesAny(fieldOf[filter], patterns) {
			return false
		}
	}
	return len(t.Checks) > 0 || t.pass("no globs are given, so every request matches")
}

func (t *teller) requirements() bool {
	if len(t.Operands) == 0 {
		return false
	}
	for _, filter := range keysOf(t.Operands[0]) {
		if !t.matchesAny(cmp.Or(fieldOf[filter], filter), policies.Field(t.Operands[0], filter)) {
			return false
		}
	}
	return true
}

func (t *teller) matchesAny(field string, list ast.Value) bool {
	value, isText := t.field(field)
	if !isText {
		return false
	}
	name := phrase.InputName([]string{field})
	values := []Value{text(name, value), {"globs", list}}
	patterns := library.Members(list)
	pattern, matches := library.FirstMatch(patterns, filterStops, value)
	is := name + " is " + phrase.Text(value)
	switch {
	case matches && pattern == value:
		return t.pass(is, values...)
	case matches:
		return t.pass(is+", which matches "+phrase.Text(pattern), values...)
	case len(patterns) == 0:
		t.IsNear = true
		return t.fail(fmt.Sprintf("%s must match one of a list of globs, and that is %s, which nothing matches", name, phrase.Value(list)), values...)
	}
	miss := nearAnyGlob(patterns, filterStops, value)
	return t.fail(fmt.Sprintf("%s must match %s, and it is %s", name, phrase.Or(phrase.Quoted(patterns)), phrase.Text(value))+t.hint(miss), values...)
}

// membership says whether a field of the request is in a list.
func (t *teller) membership(keys []string, list ast.Value, called string) (isIn bool, says string, values []Value) {
	name := phrase.InputName(keys)
	value := policies.NewDocument(t.Request).At(keys...).Value()
	values = []Value{{name, value}, {called, list}}
	if value == nil {
		return false, t.lacks(keys...), values
	}
	is := name + " is " + phrase.Value(value)
	if text, isText := value.(ast.String); policies.HasItem(list, value) || (isText && slices.Contains(library.Members(list), string(text))) {
		return true, is + ", which is among " + called, values
	}
	items, _ := policies.Items(list)
	miss := phrase.NearAny(value, items)
	if ast.IsScalar(list) {
		miss = "that is not a list"
	}
	return false, is + ", which is not among " + called + " " + phrase.Value(list) + t.hint(miss), values
}

func (t *teller) conclude(matches bool, says string, values []Value) bool {
	if matches {
		return t.pass(says, values...)
	}
	return t.fail(says, values...)
}

func (t *teller) isListed(keys []string, list ast.Value, called string) bool {
	return t.conclude(t.membership(keys, list, called))
}

func (t *teller) isNotListed(keys []string, list ast.Value, called string) bool {
	isIn, says, values := t.membership(keys, cmp.Or(list, ast.Value(ast.NewArray())), called)
	return t.conclude(!isIn, says, values)
}

func (t *teller) location() bool {
	regions, isGiven := t.parameter("regions")
	return isGiven && t.isListed([]string{"context", "location"}, regions, "the regions")
}

func (t *teller) actionIsNotExcluded() bool {
	return t.isNotListed([]string{"action"}, policies.Field(t.parameters, "exclude"), "the excluded actions")
}

func (t *teller) actionIsNotValid() bool {
	actions, missing := t.part("actions")
	if actions == nil {
		return t.pass(missing)
	}
	return t.isNotListed([]string{"action"}, actions, "the model's actions")
}

func (t *teller) userIsNotValid() bool {
	id, isText := t.field("subject")
	if !isText {
		t.Checks[0].Held = true
		return true
	}
	if t.Read("object", "users", id) != nil {
		return t.fail(phrase.Text(id)+" is one of the model's users", text("input.subject", id))
	}
	users, missing := t.part("users")
	if users == nil {
		return t.pass(missing)
	}
	return t.pass(phrase.Text(id)+" is not one of the model's users"+t.hint(alike(id, keysOf(users))), text("input.subject", id))
}
