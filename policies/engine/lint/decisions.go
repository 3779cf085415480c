package lint

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// These checks are of the objects that rules add to enforce and monitor.

const ignoredKeyCode = "IGNORED_KEY"

var (
	verdictKeys  = []string{"allowed", "denied"}
	decisionKeys = []string{"allowed", "denied", "entz", "message", "notify"}
)

func (l *linter) checkDecisions(r *rule) {
	ast.WalkTerms(r.Rule, l.checkAnyObject)
	if len(r.Head.Args) > 0 {
		return
	}
	if !source.IsDecisionSet(source.RuleName(r.Rule)) {
		l.checkSetsWithin(r)
		l.checkPackageNamedAsSet(r)
		l.checkSettingNamedAsSet(r)
		return
	}
	decisions := decisionsOf(r)
	switch {
	case slices.ContainsFunc(decisions, isSetWithVerdict):
		l.warn("WRONG_TYPE", r.Location, "a comma for a colon makes this decision a set, and whenever this rule fires, the request fails")
	case l.decidesIn(r.pkg) && (slices.ContainsFunc(decisions, isNoObject) || addsWholeSet(r) || makesNoSet(r) || buriesDecision(r)):
		l.warn("IGNORED_DECISION", r.Location,
			`this rule decides nothing: a decision is an object added to the set, as in %s contains {"denied": true} if …`, source.RuleName(r.Rule))
	}
	mayBeTrue := verdictsThatMayBeTrue(decisions)
	for _, decision := range decisions {
		if object, isObject := decision.Value.(ast.Object); isObject {
			l.checkKeys(object)
			l.checkValues(object)
			if !r.Default {
				l.checkLoneFalse(object, decision.Location, mayBeTrue)
			}
		}
	}
}

func isSetWithVerdict(decision *ast.Term) bool {
	set, isSet := decision.Value.(ast.Set)
	return isSet && (set.Contains(policies.AllowedKey) || set.Contains(policies.DeniedKey))
}

// checkAnyObject is for a literal that may reach a decision by a way that cannot be seen, as a library's does.
func (l *linter) checkAnyObject(term *ast.Term) (skipInside bool) {
	object, isObject := term.Value.(ast.Object)
	if !isObject || object.Len() > 2*len(decisionKeys) {
		return false
	}
	for _, key := range object.Keys() {
		name := keyText(key)
		meant := policies.SlipOf(name, slices.Values(verdictKeys))
		isMisspelt := meant != "" && !strings.EqualFold(name, meant) && name != "denies"
		if isMisspelt && object.Get(key).Value == ast.Boolean(true) && policies.Field(object, meant) == nil {
			l.warnOfKey(key, meant)
		}
	}
	return false
}

// keyText is "" for a key that is not a string.
func keyText(key *ast.Term) string {
	text, _ := key.Value.(ast.String)
	return string(text)
}

func (l *linter) warnOfKey(key *ast.Term, meant string) {
	l.warn(ignoredKeyCode, key.Location, "%s in a decision has no effect; did you mean %q?", policies.Quote(keyText(key)), meant)
}

// checkKeys lets a decision have keys of its own, for the application to read.
func (l *linter) checkKeys(decision ast.Object) {
	for _, key := range decision.Keys() {
		name := keyText(key)
		if slices.Contains(decisionKeys, name) {
			continue
		}
		meant := policies.SlipOf(name, slices.Values(decisionKeys))
		nearest, distance := policies.Nearest(name, slices.Values(verdictKeys))
		switch {
		case name == "allow" || name == "deny":
			l.warnOfKey(key, policies.VerdictKeyMeantBy(name))
		case meant != "" && policies.Field(decision, meant) == nil:
			l.warnOfKey(key, meant)
		case name == "entitlements" && policies.Field(decision, "entz") == nil:
			l.warnOfKey(key, "entz")
		case hasVerdict(ast.NewTerm(decision)) || policies.Field(decision, "entz") != nil:
		case policies.VerdictKeyMeantBy(name) != "":
			l.warnOfKey(key, policies.VerdictKeyMeantBy(name))
		case distance <= 2 && decision.Get(key).Value == ast.Boolean(true):
			l.warnOfKey(key, nearest)
		case name != "message":
			l.checkVerdictWithin(key, decision.Get(key))
		}
	}
}

// checkVerdictWithin is for a decision with no verdict, one of whose values looks like one.
func (l *linter) checkVerdictWithin(key, value *ast.Term) {
	word := strings.ToLower(keyText(value))
	if word == "allow" || word == "deny" {
		l.warn(ignoredKeyCode, key.Location, "%s in a decision has no effect: write %q: true", policies.Shorten(key.String()), policies.VerdictKeyMeantBy(word))
	}
	for _, verdict := range verdictKeys {
		if policies.Field(value.Value, verdict) == ast.Boolean(true) {
			l.warn(ignoredKeyCode, key.Location, "%q has no effect within %s: move it one level up", verdict, policies.Shorten(key.String()))
		}
	}
}

func (l *linter) checkValues(decision ast.Object) {
	field := func(key string) ast.Value { return policies.Field(decision, key) }
	for _, key := range verdictKeys {
		if _, isBoolean := field(key).(ast.Boolean); isLiteral(field(key)) && !isBoolean {
			l.warn("WRONG_TYPE", decision.Get(ast.StringTerm(key)).Location, "%q must be true or false, without quotes, and here is %s: whenever this rule fires, the request fails",
				key, policies.TypeWithArticle(field(key)))
		}
	}
	for _, key := range []string{"entz", "notify"} {
		if _, isList := policies.Items(field(key)); isLiteral(field(key)) && !isList && !isEmptyObject(field(key)) {
			l.warn("WRONG_TYPE", decision.Get(ast.StringTerm(key)).Location, "%q must be a set, and %s is passed over: put it in braces", key, policies.TypeWithArticle(field(key)))
		}
	}
}

// verdictsThatMayBeTrue returns the keys to which any of some decisions gives something other than false.
func verdictsThatMayBeTrue(decisions []*ast.Term) map[string]bool {
	mayBeTrue := map[string]bool{}
	for _, decision := range decisions {
		for _, key := range verdictKeys {
			if value := policies.Field(decision.Value, key); value != nil && value != ast.Boolean(false) {
				mayBeTrue[key] = true
			}
		}
	}
	return mayBeTrue
}

// checkLoneFalse passes a false that is only what the rule falls back on, when another of its decisions has true.
func (l *linter) checkLoneFalse(decision ast.Object, place *ast.Location, mayBeTrue map[string]bool) {
	field := func(key string) ast.Value { return policies.Field(decision, key) }
	isAlwaysFalse := func(key string) bool { return field(key) == ast.Boolean(false) && !mayBeTrue[key] }
	switch {
	case isAlwaysFalse("allowed") && field("denied") == nil:
		l.warn(ignoredKeyCode, place, `"allowed": false denies nothing; to deny, write "denied": true`)
	case isAlwaysFalse("denied") && field("allowed") == nil && field("entz") == nil && field("notify") == nil:
		l.warn(ignoredKeyCode, place, `"denied": false allows nothing; to allow, write "allowed": true`)
	}
}

// isLiteral reports whether a value's type can be seen, whatever it holds.
func isLiteral(value ast.Value) bool {
	switch value.(type) {
	case ast.Null, ast.Boolean, ast.Number, ast.String, *ast.Array, ast.Set, ast.Object:
		return true
	}
	return false
}

// isEmptyObject recognises {}, which is how many write an empty set.
func isEmptyObject(value ast.Value) bool {
	object, isObject := value.(ast.Object)
	return isObject && object.Len() == 0
}

// decisionsOf returns the terms that a rule can be seen to add to its set.
func decisionsOf(r *rule) (decisions []*ast.Term) {
	seen := map[*rule]bool{r: true}
	head := r.Head.Ref()
	switch {
	case len(head) > 1 && r.givesDecision(head[1]):
		return r.valuesOf(head[1], seen)
	case r.Head.Key != nil:
		return r.valuesOf(r.Head.Key, seen)
	case len(head) > 1:
		return r.valuesOf(head[len(head)-1], seen)
	}
	for _, set := range r.valuesOf(r.Head.Value, seen) {
		members, _ := policies.Items(set.Value)
		for _, member := range members {
			decisions = append(decisions, r.valuesOf(member, seen)...)
		}
	}
	return decisions
}

// valuesOf returns what a term may come to, by way of the owner's own variables, rules and functions.
func (r *rule) valuesOf(term *ast.Term, seen map[*rule]bool) (values []*ast.Term) {
	if term == nil {
		return nil
	}
	assigned := []*ast.Term{term}
	if name, isName := term.Value.(ast.Var); isName && len(r.locals[name]) > 0 {
		assigned = r.locals[name]
	}
	for _, value := range assigned {
		if value != nil {
			values = append(values, r.follow(r.spellOut(value), seen)...)
		}
	}
	return values
}

// follow returns the values of the rule or the function that a term names, or else the term.
func (r *rule) follow(term *ast.Term, seen map[*rule]bool) (values []*ast.Term) {
	named := term
	if call, isCall := term.Value.(ast.Call); isCall {
		named = r.spellOut(call[0])
	}
	definitions, rest := r.index.find(named)
	if len(definitions) == 0 || len(rest) > 0 {
		return []*ast.Term{term}
	}
	for _, definition := range definitions {
		if !seen[definition] && len(definition.Head.Ref()) == 1 {
			seen[definition] = true
			values = append(values, definition.valuesOf(definition.Head.Value, seen)...)
		}
	}
	return values
}
