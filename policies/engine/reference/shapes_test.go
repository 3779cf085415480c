package reference_test

import (
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/enginetest"
	"overrule/policies/engine/reference"
)

// These are shapes that the generator makes seldom or never. Each denies a request that has an id.
func TestUnusualShapes(t *testing.T) {
	const allow = `enforce contains {"allowed": true}`
	const deny = `enforce contains {"denied": true} if input.id`
	const reprinted = "\nr := [1 | true with input as input.a with input.b as 1]" // which needs a copy
	const titled = "# METADATA\n# title: a title\n"
	for name, c := range map[string]struct{ system, stack *policies.Owner }{
		"sets within a rule": {
			enginetest.System(allow),
			enginetest.Stack("package stacks.guard\npolicy := {\"enforce\": {{\"denied\": true}}} if input.id"),
		},
		"a package with the name of a rule that has keys": {
			enginetest.System(allow+`
payroll[user] if some user in ["ana"]`, "package policy.payroll\n"+deny),
			enginetest.Stack(""),
		},
		"a set beside a rule's keys": {
			enginetest.System(allow + "\npayroll[k].limit := 1 if some k in [input.id]\npayroll." + deny),
			enginetest.Stack(""),
		},
		"a key that turns out to be a package's set": {
			enginetest.System("package policy.payroll\n"+allow, `payroll[k] contains {"denied": true} if { input.id; some k in ["enforce"] }`),
			enginetest.Stack(""),
		},
		"a key that is the only set of a package": {
			enginetest.System(allow+"\nmode := \"enforce\"\npayroll[mode] contains {\"denied\": true} if input.id", "package policy.payroll\nlimit := 5"),
			enginetest.Stack(""),
		},
		"a set that is spelt out in the package above": {
			enginetest.System(allow+"\nmonitor."+deny, "package policy.monitor\nlimit := 5"),
			enginetest.Stack(""),
		},
		"quotes in a package's name": {
			enginetest.System(allow, `package policy["a\"][\"b"]`+"\nenforce[d] if { input.id; d := {\"denied\": true} }", `package policy["\\\"\u001b"]`+"\n"+deny),
			enginetest.Stack(""),
		},
		"an empty package among the exceptions": {
			enginetest.WithFeatures(enginetest.System(allow), "package metadata.app.features.exceptions.e"),
			enginetest.Stack(deny + "\n" + `enforce contains {"denied": true} if data.metadata.app.features.exceptions[_]`),
		},
		"a package named monitor, beside the set": {
			enginetest.System(allow+"\nmonitor[d] if d := {\"denied\": true}", "package policy.monitor\n"+deny),
			enginetest.Stack(""),
		},
		"a stack's set beside keys of its policy": {
			enginetest.System(allow),
			enginetest.Stack("package stacks.guard\npolicy[k] := 1 if some k in [\"a\"]", deny),
		},
		"control characters, in a module that is printed on single lines": {
			enginetest.System(allow),
			enginetest.Stack("package policy\n" + `enforce contains {"denied": true, "message": "\u0000\u001b\u007f\u0007\u000b\\x00\udb40\udc01"} if { input.id; ("a" in []) == false }` + reprinted),
		},
		"a rule that reads its annotation": {
			enginetest.System(allow),
			enginetest.Stack("package policy\n" + titled + `enforce contains {"denied": true, "message": rego.metadata.rule().title} if input.id`),
		},
		"an annotation beside the exceptions": {
			enginetest.WithFeatures(enginetest.System(allow), "exceptions := {\"a\"}\n"+titled+"title := rego.metadata.rule().title"),
			enginetest.Stack(`enforce contains {"denied": true, "message": data.metadata.app.features.title} if input.id`),
		},
		"a stack that replaces what a constant reads": {
			enginetest.WithData(enginetest.System(allow, "package c\nlimit := data.limit"), `{"limit": 1}`),
			enginetest.Stack(`enforce contains {"denied": true} if { input.id; data.c.limit == 2 with data.limit as 2 }`),
		},
		"a feature that replaces what a constant reads": {
			enginetest.WithFeatures(
				enginetest.WithData(enginetest.System(allow, "package c\nlimit := data.limit"), `{"limit": 1}`),
				"risky if { input.id; data.c.limit == 2 with data.limit as 2 }"),
			enginetest.Stack(`enforce contains {"denied": true} if data.metadata.app.features.risky`),
		},
		"a stack that puts a system's function in a built-in's place": {
			enginetest.System(allow, "package c\nf(_) := \"mocked\""),
			enginetest.Stack(`enforce contains {"denied": true} if lower(input.id) == "mocked" with lower as data.c.f`),
		},
		"a request that is read by way of the transform": {
			enginetest.System(`enforce contains {"allowed": true} if not data.transform.newinput.newinput.id`,
				"package transform.newinput\nnewinput := object.union(input, {\"t\": 1})",
				"package policy\nenforce contains {\"denied\": true} if data.transform.newinput.newinput.id"),
			enginetest.Stack(""),
		},
		"a number that finds a key of text, in a system whose types are hidden": {
			enginetest.WithData(enginetest.System(allow, "package c\nlimits := {\"a\": 1}\nblocked if data.list[input.n]"), `{"list": {"7": true}}`),
			enginetest.Stack(`enforce contains {"denied": true} if { not data.c.limits.b; input.id; data.c.blocked with input.n as 7 }`),
		},
		"the same, in a rule whose value is a constant object": {
			enginetest.WithData(enginetest.System(allow, "package c\nlimits := {\"a\": 1}\nblock := {\"is\": true} if data.list[input.n]"), `{"list": {"7": true}}`),
			enginetest.Stack(`enforce contains {"denied": true} if { not data.c.limits.b; input.id; data.c.block.is with input.n as 7 }`),
		},
		"brackets that OPA's formatter drops": {
			enginetest.System(allow),
			enginetest.Stack("package policy\n" + `enforce contains {"denied": true} if { input.id; ("mfa" in [input.id]) == false; -1 < 0 }` + reprinted),
		},
		"a template with constants, in a module that is printed anew": {
			enginetest.System(allow),
			enginetest.Stack("package policy\n" + `enforce contains {"denied": true, "message": $"{1} {"a"} {(1 + count(input.id)) * 2}"} if input.id` + reprinted),
		},
		"such brackets in v0, with an annotation": {
			enginetest.System(allow),
			enginetest.Stack("package policy\nimport future.keywords.in\n" + titled +
				`enforce[{"denied": true, "message": rego.metadata.rule().title}] { input.id; mul(1 + count(input.id), 2, 8); [_] = [(1 in [2]) == false] }` + reprinted),
		},
		"strings that neither of OPA's printers can spell, in a module that is moved": {
			enginetest.System(allow),
			enginetest.Stack("package policy # why\n" +
				`enforce contains {"denied": true, "message": $"\\\{{input.id}\u001f"} if { input.id; not input["\u001b"] }`),
		},
		"a stack that reads a system's masks": {
			enginetest.System(allow, "package system.log\nmask contains \"007\""),
			enginetest.Stack(`enforce contains {"denied": true} if data.system.log.mask[input.id]`),
		},
		"a rule that reads the masks beside it": {
			enginetest.System(allow, "package system.log\nmask contains \"007\"", "package system.log\nis_masked if mask[input.id]"),
			enginetest.Stack(`enforce contains {"denied": true} if data.system.log.is_masked`),
		},
		"a mask that is a function": {
			enginetest.System(allow, "package system.log\nmask(x) := x"),
			enginetest.Stack(`enforce contains {"denied": true} if input.id`),
		},
		"a thousand withs": {
			enginetest.System(allow, "package c\nd := {}\n"+strings.Repeat("r if true with input as d with input.b as 1\n", 1000)),
			enginetest.Stack(`enforce contains {"denied": true} if input.id`),
		},
		"a print that an agent could not compile": {
			enginetest.System(allow),
			enginetest.Stack(`enforce contains {"denied": true} if { print(input.roles[_]); input.id; [1 | print(nope)] == [1] }`),
		},
		"a number that finds a key of text": {
			enginetest.WithData(enginetest.System(allow, "package c\nblocked contains id if data.list[id]"), `{"list": {"007": true}}`),
			enginetest.Stack(`enforce contains {"denied": true} if data.c.blocked[to_number(input.id)]`),
		},
	} {
		t.Run(name, func(t *testing.T) {
			workspace := owners{app: c.system, "guard": c.stack}
			graph, failures := engine.NewGraph(limits).Next(ctx, workspace)
			enginetest.Equal(t, failures, "[]")
			opa, err := loadBundle(graph)
			if err != nil {
				t.Fatal(err)
			}
			for input, reason := range map[string]string{`{}`: "ALLOWED_BY_RULE", `{"id": "007"}`: "DENIED_BY_RULE"} {
				got := graph.Decide(ctx, graph.Systems.Get(app), enginetest.Value(input), start)
				want := reference.New(ctx, workspace, app, limits).Decide(ctx, reference.Request{Input: got.Request, Now: start})
				enginetest.Equal(t, want.Reason, reason)
				enginetest.Equal(t, checkDecision(got, want), "<nil>")
				enginetest.Equal(t, opa.check(got, want), "<nil>")
			}
			enginetest.Equal(t, graph.Reads(graph.Systems.Get(app), [][]string{{"id"}}), "true")
		})
	}
}

// To Rego, and so to DAS, {"denied", true}.denied is "denied", which is no Boolean.
func TestADecisionThatIsASetWithAVerdictFails(t *testing.T) {
	for set, reason := range map[string]string{`{"denied", true}`: "ERROR", `{"allowed"}`: "ERROR", `{"other"}`: "ALLOWED_BY_RULE"} {
		graph, _ := engine.NewGraph(limits).Next(ctx, owners{app: enginetest.System("enforce contains {\"allowed\": true}\nenforce contains " + set)})
		got := graph.Decide(ctx, graph.Systems.Get(app), nil, start)
		enginetest.Equal(t, got.Reason, reason)
		opa, err := loadBundle(graph)
		if err != nil {
			t.Fatal(err)
		}
		enginetest.Equal(t, opa.check(got, &reference.Decision{Reason: got.Reason, HasErrors: reason == "ERROR"}), "<nil>")
	}
}
