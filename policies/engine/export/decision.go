package export

import (
	"fmt"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/source"
	"overrule/policies/engine/systemdata"
)

const decisionTemplate = `package overrule.decision

import data.overrule.resolve

response := {"allowed": allowed, "entz": resolve.union_at(enforced, "entz"), "outcome": {
	"allow": allowed,
	"decision_type": resolve.decision_types[allowed],
	"policy_type": "rules",
	"system_type": %q,
	"enforced": enforced,
	"monitored": monitored,
	"notifications": %s,
	"stacks": %s,
}} if {
%s}
%s`

// decisionSource writes one rule, in which each set is evaluated once and named.
func decisionSource(layers []Layer) string {
	w := &decisionWriter{}
	var allEnforced, allMonitored []string
	var stacks strings.Builder
	var notify []string
	for i, layer := range layers {
		condition := w.condition(layer)
		if layer.Enforcement == policies.Monitor {
			layer.Monitor = slices.Concat(layer.Enforce, layer.Monitor)
			layer.Enforce = nil
		}
		enforced := w.name(fmt.Sprintf("enforced_%d", i), w.unionOfSets(layer.Enforce, "resolve.malformed", condition))
		monitored := w.name(fmt.Sprintf("monitored_%d", i), w.unionOfSets(layer.Monitor, emptySet, condition))
		allEnforced = append(allEnforced, enforced)
		allMonitored = append(allMonitored, monitored)
		notify = append(notify, w.unionOfSets(layer.Notify, emptySet, condition))
		if layer.Kind == policies.Stack {
			fmt.Fprintf(&stacks, "\n\t\t%s: {\"enforced\": %s, \"monitored\": %s},", source.Quote(layer.ID), enforced, monitored)
		}
	}
	fmt.Fprintf(&w.body, "\tenforced := %s\n", union(allEnforced))
	fmt.Fprintf(&w.body, "\tmonitored := %s\n", union(allMonitored))
	w.body.WriteString("\tallowed := resolve.allowed(enforced)\n")
	notifications := `resolve.union_at(enforced | monitored, "notify")`
	if notified := union(notify); notified != emptySet {
		notifications += " | " + w.name("notified", notified+` with data.context as {"outcome": {"allowed": allowed}}`)
	}
	applied := "{" + stacks.String() + "\n\t}"
	if w.hasConditions {
		applied = "object.remove(" + applied + ", skipped)"
	}
	return fmt.Sprintf(decisionTemplate, systemdata.SystemType, notifications, applied, &w.body, &w.helpers)
}

type decisionWriter struct {
	body    strings.Builder // of the rule
	helpers strings.Builder // the rules below it
	sets    int

	hasConditions bool
}

// condition returns what is to end the rule for each of a layer's sets.
func (w *decisionWriter) condition(layer Layer) string {
	if len(layer.AppliesIfAny) == 0 {
		return ""
	}
	w.hasConditions = true
	id := source.Quote(layer.ID)
	fmt.Fprintf(&w.helpers, "\nskipped contains %s if {\n\tnot %s\n}\n", id, strings.Join(layer.AppliesIfAny, "\n\tnot "))
	return " if not skipped[" + id + "]"
}

const emptySet = "set()"

// name gives an expression a name in the rule's body.
func (w *decisionWriter) name(name, expression string) string {
	if expression == emptySet {
		return emptySet
	}
	fmt.Fprintf(&w.body, "\t%s := %s\n", name, expression)
	return name
}

// unionOfSets returns an expression. A document that turns out not to be a set counts as otherwise.
func (w *decisionWriter) unionOfSets(sets []Set, otherwise, condition string) string {
	var terms []string
	for _, set := range sets {
		w.sets++
		if set.IsCertain {
			terms = append(terms, set.Path.String())
			continue
		}
		name := fmt.Sprintf("set_%d", w.sets)
		fmt.Fprintf(&w.helpers, "\ndefault %s := set()\n", name)
		fmt.Fprintf(&w.helpers, "\n%s := resolve.members(%s, %s)%s\n", name, set.expression(), otherwise, condition)
		terms = append(terms, name)
	}
	return union(terms)
}

func union(terms []string) string {
	terms = slices.DeleteFunc(terms, func(term string) bool { return term == emptySet })
	switch len(terms) {
	case 0:
		return emptySet
	case 1, 2:
		return strings.Join(terms, " | ")
	}
	return "union({" + strings.Join(terms, ", ") + "})"
}
