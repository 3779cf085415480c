// Package why has the built-in library's rules explain themselves, in terms of subjects, roles and attributes
// rather than of Rego. It decides nothing: a story is to be used only if it agrees with what the Rego did.
package why

import (
	"fmt"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

// Call is one use of a library rule.
type Call struct {
	Rule     []string // its path under data
	Operands []ast.Value
	Request  ast.Value
	// Read returns a document under data as the rule saw it, or nil.
	Read func(path ...string) ast.Value
	// Holdings returns the groups and the roles of a subject, sorted.
	Holdings func(id string) (groups, roles []string)
	Now      func() time.Time
}

// Story is why a rule matched, or did not.
type Story struct {
	Matches bool
	Cause   string // a clause; "" for a rule that always matches
	IsNear  bool   // it names a near miss
	Checks  []Check
}

// Check is one thing that the rule looked at.
type Check struct {
	Held   bool
	Says   string
	Values []Value
}

// Value is nil where there is none.
type Value struct {
	Name  string
	Value ast.Value
}

// teller makes one story.
type teller struct {
	Call
	Story
	parameters ast.Value
}

// tellers are by package and rule. Each reports whether the rule matches.
var tellers = map[string]func(*teller) bool{
	"rbac.any_role_allows_access":                func(t *teller) bool { return t.roles(allows) },
	"rbac.any_role_denies_access":                func(t *teller) bool { return t.roles(denies) },
	"rbac.roles_bound_to_subject":                (*teller).rolesOfOperand,
	"rbac.groups_for_subject":                    (*teller).groupsOfOperand,
	"abac.user_has_attributes":                   func(t *teller) bool { return t.userHas("attributes") },
	"abac.resource_has_attributes":               func(t *teller) bool { return t.actionIsListed() && t.resourceHas("attributes") },
	"abac.resource_has_attributes_glob":          func(t *teller) bool { return t.someResourceHas("attributes") },
	"abac.user_and_resource_has_attributes":      func(t *teller) bool { return t.userHas("user_attributes") && t.resourceHas("resource_attributes") },
	"abac.user_and_resource_has_attributes_glob": func(t *teller) bool { return t.userHas("user_attributes") && t.someResourceHas("resource_attributes") },
	"general.match_requests":                     (*teller).everyRequest,
	"general.match_glob_action_subject_resource": (*teller).globs,
	"general.action_not_excluded":                (*teller).actionIsNotExcluded,
	"general.action_is_not_valid":                (*teller).actionIsNotValid,
	"general.user_is_not_valid":                  (*teller).userIsNotValid,
	"locations.match_exact":                      (*teller).location,
	"calendar.match_day_of_week":                 (*teller).dayOfWeek,
	"calendar.match_month":                       (*teller).month,
	"calendar.match_time_range":                  (*teller).timeRange,
	"utils.input_includes_requirements":          (*teller).requirements,
}

// Tell returns nil for a rule that has no story.
func Tell(call Call) *Story {
	const fromPackage = 3 // as in rbac.v1.any_role_allows_access
	if len(call.Rule) < fromPackage {
		return nil
	}
	tell := tellers[call.Rule[len(call.Rule)-fromPackage]+"."+call.Rule[len(call.Rule)-1]]
	if tell == nil {
		return nil
	}
	t := &teller{Call: call}
	snippet := library.SnippetAt(call.Rule)
	if snippet != nil && len(snippet.Parameters) > 0 {
		t.parameters = call.Read("library", "parameters")
	}
	t.Matches = tell(t)
	if snippet != nil {
		t.doubtParameters(snippet)
	}
	return &t.Story
}

// pass notes a check that held. Together, those are why a rule matched.
func (t *teller) pass(says string, values ...Value) bool {
	t.Checks = append(t.Checks, Check{Held: true, Says: says, Values: values})
	t.Cause = phrase.Join(", and ", t.Cause, says)
	return true
}

// fail notes the check that kept a rule from matching.
func (t *teller) fail(says string, values ...Value) bool {
	t.Checks = append(t.Checks, Check{Says: says, Values: values})
	t.Cause = says
	return false
}

// hint returns a near miss, if there is one, as the end of a clause.
func (t *teller) hint(miss string) string {
	if miss == "" {
		return ""
	}
	t.IsNear = true
	return "; " + miss
}

// parameter fails the story if one that is needed is missing.
func (t *teller) parameter(name string) (value ast.Value, isGiven bool) {
	value = policies.Field(t.parameters, name)
	if value == nil {
		t.IsNear = true
		return nil, t.fail(fmt.Sprintf("the library rule needs the parameter %q, which is not given `with data.library.parameters`", name), Value{"parameters", t.parameters})
	}
	return value, true
}

// doubtParameters points out one that is given under a name that the rule does not read.
func (t *teller) doubtParameters(snippet *library.Snippet) {
	var names []string
	for _, parameter := range snippet.Parameters {
		names = append(names, parameter.Name)
	}
	for _, given := range policies.NewDocument(t.parameters).Keys() {
		if !slices.Contains(names, given) {
			t.Cause += t.hint(fmt.Sprintf("it does not read the parameter %s, only %s", phrase.Text(given), phrase.And(phrase.Quoted(names))))
			return
		}
	}
}

// otherNames are what people call the fields of a request that the library reads.
var otherNames = map[string][]string{
	"subject":  {"user", "username", "user_id", "userId", "principal", "actor", "sub", "email"},
	"action":   {"method", "verb", "operation", "permission"},
	"resource": {"path", "object", "url", "uri", "target"},
}

// lacks says that the request has no field at some keys.
func (t *teller) lacks(keys ...string) string {
	present := 0
	for present < len(keys)-1 && policies.NewDocument(t.Request).At(keys[:present+1]...) != nil {
		present++
	}
	wanted := keys[len(keys)-1]
	clause, isNear := phrase.NotInRequest(t.Request, keys[:present], ast.String(keys[present]), wanted)
	t.IsNear = t.IsNear || isNear
	for _, other := range otherNames[wanted] {
		if !isNear && policies.Field(t.Request, other) != nil {
			return fmt.Sprintf("the request has no %q", wanted) + t.hint(fmt.Sprintf("it has %q, which the library does not read", other))
		}
	}
	return clause
}

// field returns a text of the request, and fails the story if there is none.
func (t *teller) field(name string) (text string, isText bool) {
	value := policies.Field(t.Request, name)
	shown := Value{phrase.InputName([]string{name}), value}
	switch value := value.(type) {
	case ast.String:
		return string(value), true
	case nil:
		return "", t.fail(t.lacks(name), shown)
	}
	t.IsNear = true
	return "", t.fail(fmt.Sprintf("%s must be a string, and it is %s: %s", shown.Name, policies.TypeWithArticle(value), phrase.Value(value)), shown)
}

func texts(name string, items []string) Value { return Value{name, policies.StringArray(items)} }

func text(name, value string) Value { return Value{name, ast.String(value)} }

func keysOf(object ast.Value) []string { return policies.NewDocument(object).Keys() }

// alike says what of some names another was probably meant to be, or returns "".
func alike(name string, names []string) string {
	meant := phrase.Alike(name, slices.Values(names))
	if meant == "" {
		return ""
	}
	return "there is " + phrase.Text(meant) + ", which " + phrase.HowAlike(name, meant)
}
