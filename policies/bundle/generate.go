package bundle

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

//go:embed resolve.rego
var resolveSource string

func quote(text string) string { return string(policies.AppendString(nil, text)) }

func generated(name, source string) engine.File {
	return engine.File{Path: "overrule/" + name, Source: source, Version: ast.RegoV1}
}

// MainForTests returns the modules that define data.main.main for a system's
// tests. Their data already holds the granted exceptions, which they may replace.
func MainForTests(entries []engine.Entry, broken *policies.Problem) []engine.File {
	if broken != nil {
		return refusalFiles(broken.String())
	}
	request := "package overrule.request\n\ndefault given := {}\n\ngiven := input\n\ntransformed := "
	if transform := entries[0].Transform; transform != "" {
		request += "value if {\n\tvalue := " + transform + " with input as given\n} else := "
	}
	return []engine.File{
		generated("main.rego", "package main\n\nmain := response if {\n\tresponse := data.overrule.decision.response with input as data.overrule.request.transformed\n}\n"),
		generated("request.rego", request+"given\n"),
		generated("decision.rego", decisionSource(entries)),
		generated("resolve.rego", resolveSource),
	}
}

// mainFiles are the modules that make data.main.main of a system's documents and its stacks'.
func mainFiles(system *engine.System, entries []engine.Entry) []engine.File {
	return []engine.File{
		generated("main.rego", fmt.Sprintf(`package main

main := response if {
	response := data.overrule.decision.response with input as data.overrule.request.transformed
		with %s as data.overrule.request.granted
}
`, system.GrantsRef())),
		generated("request.rego", requestSource(system, entries[0].Transform)),
		generated("decision.rego", decisionSource(entries)),
		generated("resolve.rego", resolveSource),
	}
}

// requestSource settles the input and the active grants before any policy runs,
// so that a rule that replaces the clock cannot revive an expired grant.
func requestSource(system *engine.System, transform string) string {
	var out strings.Builder
	out.WriteString("package overrule.request\n\ndefault given := {}\n\ngiven := input\n\n")
	if transform == "" {
		out.WriteString("transformed := given\n")
	} else {
		fmt.Fprintf(&out, "transformed := value if {\n\tvalue := %s with input as given with %s as granted\n} else := given\n", transform, system.GrantsRef())
	}
	if len(system.Grants) == 0 {
		out.WriteString("\ngranted := set()\n")
	}
	for _, grant := range system.Grants {
		fmt.Fprintf(&out, "\ngranted contains %s", quote(grant.Name))
		if expiry := grant.ExpiresAt; expiry != nil {
			// Nanoseconds overflow an int64 in 2262, but not a Rego number.
			fmt.Fprintf(&out, " if time.now_ns() < %d%09d", max(expiry.Unix(), 1), expiry.Nanosecond())
		}
		out.WriteString("\n")
	}
	return out.String()
}

// decisionWriter writes one rule, in which each set is evaluated once and named.
type decisionWriter struct {
	helpers, body strings.Builder
	names         int
}

// union returns an expression for the union of some sets. One that turns out not to be a set counts as otherwise.
func (w *decisionWriter) union(sets []engine.Set, otherwise string) string {
	var terms []string
	for _, set := range sets {
		if w.names++; set.Certain {
			terms = append(terms, set.Ref)
			continue
		}
		name := fmt.Sprintf("set_%d", w.names)
		fmt.Fprintf(&w.helpers, "\ndefault %s := set()\n\n%[1]s := resolve.members(%s, %s)\n", name, set.Ref, otherwise)
		terms = append(terms, name)
	}
	return union(terms)
}

const emptySet = "set()"

func union(terms []string) string {
	var kept []string
	for _, term := range terms {
		if term != emptySet {
			kept = append(kept, term)
		}
	}
	switch len(kept) {
	case 0:
		return emptySet
	case 1, 2:
		return strings.Join(kept, " | ")
	}
	return "union({" + strings.Join(kept, ", ") + "})"
}

// bind gives an expression a name in the rule's body.
func (w *decisionWriter) bind(name, expression string) string {
	if expression == emptySet {
		return emptySet
	}
	fmt.Fprintf(&w.body, "\t%s := %s\n", name, expression)
	return name
}

func decisionSource(entries []engine.Entry) string {
	w := &decisionWriter{}
	var enforced, monitored, stacks []string
	var notify []engine.Set
	for i, entry := range entries {
		if entry.Enforcement == policies.Monitor {
			entry.Enforce, entry.Monitor = nil, append(entry.Enforce, entry.Monitor...)
		}
		enforced = append(enforced, w.bind(fmt.Sprintf("enforced_%d", i), w.union(entry.Enforce, "resolve.malformed")))
		monitored = append(monitored, w.bind(fmt.Sprintf("monitored_%d", i), w.union(entry.Monitor, emptySet)))
		if notify = append(notify, entry.Notify...); i > 0 {
			stacks = append(stacks, fmt.Sprintf("\n\t\t%s: {\"enforced\": %s, \"monitored\": %s},", quote(entry.ID), enforced[i], monitored[i]))
		}
	}
	fmt.Fprintf(&w.body, "\tenforced := %s\n\tmonitored := %s\n\tallowed := resolve.allowed(enforced)\n", union(enforced), union(monitored))
	notifications := `resolve.union_at(enforced | monitored, "notify")`
	if len(notify) > 0 {
		notifications += " | " + w.bind("notified", w.union(notify, emptySet)+` with data.context as {"outcome": {"allowed": allowed}}`)
	}
	return fmt.Sprintf(`package overrule.decision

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
%s`, engine.SystemType, notifications, strings.Join(stacks, ""), &w.body, &w.helpers)
}

// refusalFiles deny every request, giving the reason.
func refusalFiles(reason string) []engine.File {
	response := engine.Refusal(policies.Problemf(engine.BrokenPolicyCode, nil, "%s", reason)).AppendResponse(nil, nil)
	return []engine.File{generated("main.rego", "package main\n\nmain := "+string(response)+"\n")}
}
