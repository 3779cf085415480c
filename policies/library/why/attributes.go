package why

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

const resourceStops = "./:"

// misfitOf says which of some attributes a user or a resource does not have, or returns "".
func misfitOf(who string, attributes ast.Value, wanted ast.Object) (misfit string, isNear bool) {
	wanted.Until(func(key, value *ast.Term) (isFound bool) {
		found := ast.NewTerm(attributes).Get(key)
		switch {
		case found == nil:
			misfit, isNear = phrase.Lacks(who, attributes, key.Value)
			misfit = fmt.Sprintf("%s must be %s, but %s", phrase.Value(key.Value), phrase.Value(value.Value), misfit)
		case !found.Equal(value):
			miss := phrase.Near(found.Value, value.Value)
			misfit = phrase.Join("; ", fmt.Sprintf("the %s of %s is %s, not %s", phrase.Value(key.Value), who, phrase.Value(found.Value), phrase.Value(value.Value)), miss)
			isNear = miss != ""
		}
		return misfit != ""
	})
	return misfit, isNear
}

func (t *teller) wanted(parameter string) (_ ast.Object, isGiven bool) {
	value, isGiven := t.parameter(parameter)
	wanted, isObject := value.(ast.Object)
	if isGiven && !isObject {
		return nil, t.fail(fmt.Sprintf("the parameter %q must be an object, and it is %s", parameter, phrase.Value(value)))
	}
	return wanted, isGiven
}

func (t *teller) has(who string, attributes ast.Value, wanted ast.Object) bool {
	values := []Value{{"attributes", attributes}, {"wanted", wanted}}
	misfit, isNear := misfitOf(who, attributes, wanted)
	if misfit == "" {
		return t.pass(who+" has "+phrase.Value(wanted), values...)
	}
	t.IsNear = t.IsNear || isNear
	return t.fail(misfit, values...)
}

func (t *teller) userHas(parameter string) bool { return t.entryHas("subject", "user", parameter) }

func (t *teller) resourceHas(parameter string) bool {
	return t.entryHas("resource", "resource", parameter)
}

// entryHas is for the user or the resource of exactly the id that a field of the request has.
func (t *teller) entryHas(field, kind, parameter string) bool {
	wanted, isGiven := t.wanted(parameter)
	if !isGiven {
		return false
	}
	id, isText := t.field(field)
	if !isText {
		return false
	}
	who := "the " + kind + " " + phrase.Text(id)
	if attributes := t.Read("object", kind+"s", id); attributes != nil {
		return t.has(who, attributes, wanted)
	}
	if kind == "user" && t.Read("object", "service_accounts", id) != nil {
		t.IsNear = true
		return t.fail(phrase.Text(id)+" is a service account, and this rule looks only at users", text("input."+field, id))
	}
	part, missing := t.part(kind + "s")
	if part == nil {
		return t.fail(missing)
	}
	ids := keysOf(part)
	miss := alike(id, ids)
	if glob, matches := library.FirstMatch(ids, resourceStops, id); matches && kind == "resource" {
		miss = phrase.Text(glob) + " would match it as a glob, but this rule takes ids letter for letter, unlike resource_has_attributes_glob"
	}
	return t.fail(who+" is not in the model"+t.hint(miss), text("input."+field, id))
}

func (t *teller) someResourceHas(parameter string) bool {
	wanted, isGiven := t.wanted(parameter)
	if !isGiven {
		return false
	}
	resource, isText := t.field("resource")
	if !isText {
		return false
	}
	ids := policies.Strings(t.Read("overrule", "resources", "matching"))
	if len(ids) == 0 {
		part, missing := t.part("resources")
		if part == nil {
			return t.fail(missing)
		}
		return t.fail("no resource in the model matches "+phrase.Text(resource)+t.hint(nearAnyGlob(keysOf(part), resourceStops, resource)), text("input.resource", resource))
	}
	chosen := ids[0]
	for _, id := range ids {
		misfit, isNear := misfitOf("", t.Read("object", "resources", id), wanted)
		if misfit == "" || isNear {
			chosen = id
		}
		if misfit == "" {
			break
		}
	}
	return t.has("the resource "+phrase.Text(chosen), t.Read("object", "resources", chosen), wanted)
}

func (t *teller) actionIsListed() bool {
	actions := policies.Field(t.parameters, "actions")
	return actions == nil || actions == ast.Boolean(false) || t.isListed([]string{"action"}, actions, "the actions")
}
