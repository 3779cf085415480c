package engine

import (
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

const allowByRole = `enforce contains {"allowed": true} if data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access[_]`

func TestASystemSleepsUntilOPAIsNeededForIt(t *testing.T) {
	system := enginetest.WithFeatures(enginetest.System(allowByRole+"\n"+`enforce contains {"denied": true} if { input.tags; input.tags[_] == "secret" }`), `exceptions := {"a"}`)
	enginetest.WithData(system, `{"object": {"role_bindings": {"r": {"subjects": {"ids": ["ana"]}}},
		"roles": {"r": {"allow": {"include": [{"actions": ["read"], "resources": ["*"]}]}}}}}`)
	g := next(t, emptyGraph(), system, enginetest.Stack(denyIfRisky))
	s := g.Systems.Get("app")
	for _, step := range []struct{ input, want string }{
		{`{"subject": "ana", "action": "read", "resource": "a"}`, "[ALLOWED_BY_RULE true]"},
		{`{"subject": "nobody", "action": "read", "resource": "a"}`, "[NO_RULE_MATCHED true]"},
		{`{"subject": "ana", "action": "read", "resource": "a", "tags": ["secret"]}`, "[DENIED_BY_RULE false]"},
	} {
		reason := g.Decide(t.Context(), s, enginetest.Value(step.input), time.Now()).Reason
		enginetest.Equal(t, []any{reason, s.program.IsAsleep()}, step.want)
	}
}

func TestASleepingSystemsRulesStillReachAStack(t *testing.T) {
	g := next(t, emptyGraph(), enginetest.System(allowAll, "package limits\nmost := [data.most]"),
		enginetest.Stack(`enforce contains {"denied": true} if input.amount > data.limits.most[_]`))
	enginetest.Equal(t, g.Systems.Get("app").program.IsAsleep(), "true")
	g = next(t, g, enginetest.WithData(new(*g.Owner("app")), `{"most": 1}`))
	enginetest.Equal(t, decide(t, g).Reason, "DENIED_BY_RULE")
}

func TestWhichSystemsStayAwake(t *testing.T) {
	byFeature := enginetest.Stack("package stacks.guard.selectors\nsystems contains id if data.metadata[id].features.risky")
	byFeature.Selectors = nil
	for why, owners := range map[string][]*policies.Owner{
		"it uses a library":            {enginetest.System(allowAll + " if data.libraries.lib.x"), enginetest.Library("x := true")},
		"it has a transform":           {enginetest.System(allowAll, "package transform.newinput\nnewinput := input")},
		"a selector reads its feature": {enginetest.WithFeatures(enginetest.System(allowAll), "risky := true"), byFeature},
	} {
		if next(t, emptyGraph(), owners...).Systems.Get("app").program.IsAsleep() {
			t.Errorf("a system sleeps, though %s", why)
		}
	}
}
