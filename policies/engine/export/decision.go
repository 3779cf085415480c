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
	"stacks": {%s
	},
}} if {
%s}
%s`

// decisionSource writes one rule, in which each set is evaluated once and named.
func decisionSource(layers []Layer) string {
	w := &decisionWriter{}
	var allEnforced, allMonitored []string
	var stacks strings.Builder
	var notify []Set
	for i, layer := range layers {
		if layer.Enforcement == policies.Monitor {
			layer.Monitor = slices.Concat(layer.Enforce, layer.Monitor)
			layer.Enforce = nil
		}
		enforced := w.name(fmt.Sprintf("enforced_%d", i), w.unionOfSets(layer.Enforce, "resolve.malformed"))
		monitored := w.name(fmt.Sprintf("monitored_%d", i), w.unionOfSets(layer.Monitor, emptySet))
		allEnforced = append(allEnforced, enforced)
		allMonitored = append(allMonitored, monitored)
		notify = append(notify, layer.Notify...)
		if layer.Kind == policies.Stack {
			fmt.Fprintf(&stacks, "\n\t\t%s: {\"enforced\": %s, \"monitored\": %s},", source.Quote(layer.ID), enforced, monitored)
		}
	}
	fmt.Fprintf(&w.body, "\tenforced := %s\n", union(allEnforced))
	fmt.Fprintf(&w.body, "\tmonitored := %s\n", union(allMonitored))
	w.body.WriteString("\tallowed := resolve.allowed(enforced)\n")
	notifications := `resolve.union_at(enforced | monitored, "notify")`
	if len(notify) > 0 {
		notified := w.unionOfSets(notify, emptySet) + ` with data.context as {"outcome": {"allowed": allowed}}`
		notifications += " | " + w.name("notified", notified)
	}
	return fmt.Sprintf(decisionTemplate, systemdata.SystemType, notifications, &stacks, &w.body, &w.helpers)
}

type decisionWriter struct {
	body    strings.Builder // of the rule
	helpers strings.Builder // the rules below it
	sets    int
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
func (w *decisionWriter) unionOfSets(sets []Set, otherwise string) string {
	var terms []string
	for _, set := range sets {
		w.sets++
		if set.IsCertain {
			terms = append(terms, set.Path.String())
			continue
		}
		name := fmt.Sprintf("set_%d", w.sets)
		fmt.Fprintf(&w.helpers, "\ndefault %s := set()\n", name)
		fmt.Fprintf(&w.helpers, "\n%s := resolve.members(%s, %s)\n", name, set.expression(), otherwise)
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
