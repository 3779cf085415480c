package engine

import (
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

// warned returns the messages of an owner's warnings that have one code.
func warned(g *Graph, id, code string) (messages []string) {
	for _, warning := range g.Warnings(id, nil) {
		if warning.Code == code {
			messages = append(messages, warning.Message)
		}
	}
	return messages
}

func TestBothOwnersAreToldOfWhatASelectorLooksForAndCannotSee(t *testing.T) {
	for condition, want := range map[string]string{
		"data.metadata[id].features.late":                                         "features.late",
		"not data.metadata[id].features.late":                                     "features.late",
		"m := data.metadata[id]; f := m.features; f.late":                         "features.late",
		"some _, m in data.metadata; m.features.late == true":                     "features.late",
		`object.get(data.metadata[id], ["features", "late"], false)`:              "features.late",
		"m := data.metadata[id]; [1 | m.features.late] != []":                     "features.late",
		"data.metadata[id].features.exceptions.e":                                 `"e"`,
		`data.metadata[id].notifications.team == "a"`:                             "notifications.team",
		"f := data.metadata[id].features; count(f) > 1":                           `features.late "e"`,
		"f := data.metadata[id].features; f[_]":                                   `features.late "e"`,
		"data.metadata[id]; data.metadata[id].features":                           "",
		"m := data.metadata[id]; f := m.features; f.pci":                          "",
		`some _, m in data.metadata; m.labels.labels.env == "a"`:                  "",
		`object.get(object.get(data.metadata[id], "features", {}), "pci", false)`: "",
		"data.metadata[id].features.exceptions.other":                             "",
	} {
		t.Run(condition, func(t *testing.T) {
			system := enginetest.WithFeatures(enginetest.System(), "pci := true\nlate if time.now_ns() > 0")
			system.Metadata = append(system.Metadata, policies.Module{Path: "notifications/n.rego", Source: `team := "a"`})
			system.Grants = []policies.Grant{{Name: "e", ExpiresAt: new(time.Now().Add(time.Hour))}}
			g := next(t, emptyGraph(), system, selectingIf(condition))
			wanted := strings.Fields(want)
			got := warned(g, "app", "HIDDEN_FROM_SELECTOR")
			if len(got) != len(wanted) {
				t.Fatalf("got %q, want %q", got, wanted)
			}
			for i, name := range wanted {
				if !strings.Contains(got[i], name) {
					t.Errorf("%q does not name %s", got[i], name)
				}
			}
			if ofStack := warned(g, "guard", "HIDDEN_FROM_SELECTOR"); len(ofStack) != min(len(wanted), 1) {
				t.Errorf("the stack has %q", ofStack)
			}
		})
	}
}

func TestASelectorIsToldThatAnotherStacksSelectorsAreNotRego(t *testing.T) {
	other := policies.NewOwner(policies.Stack, "other")
	other.Selectors = []policies.Selector{{AllSystems: true}}
	g := next(t, emptyGraph(), enginetest.System(), other, selectingIf("data.stacks.other.selectors.systems[id]"))
	enginetest.Equal(t, len(warned(g, "guard", "HIDDEN_FROM_SELECTOR")), "1")
	enginetest.Equal(t, len(warned(g, "other", "HIDDEN_FROM_SELECTOR")), "1")

	inRego := policies.NewOwner(policies.Stack, "other")
	inRego.Modules = []policies.Module{{Path: "selectors/s.rego", Source: `systems contains "app"`}}
	g = next(t, g, inRego)
	enginetest.Equal(t, g.StacksOf("app"), "[guard other]")
	enginetest.Equal(t, warned(g, "guard", "HIDDEN_FROM_SELECTOR"), "[]")
	enginetest.Equal(t, warned(g, "other", "HIDDEN_FROM_SELECTOR"), "[]")
}

func TestReadingEveryLibraryTrustsThemAll(t *testing.T) {
	for _, read := range []string{"data.libraries[_].v", "count(data.libraries) > 0", "data.global[_].v"} {
		system := enginetest.WithFeatures(enginetest.System(), "f if "+read)
		g := next(t, emptyGraph(), enginetest.Library("v := true"), system, selectingIf(read))
		enginetest.Equal(t, len(warned(g, "guard", "TRUSTS_LIBRARY")), "1")
		enginetest.Equal(t, len(warned(g, "app", "TRUSTS_LIBRARY")), "1")
	}
}

func TestAStacksRuleThatASystemReadsIsNotUnread(t *testing.T) {
	for read, want := range map[string]string{"deny": "0", "limit": "1"} {
		system := enginetest.System(`enforce contains {"denied": true} if data.stacks.guard.policy.` + read)
		g := next(t, emptyGraph(), system, enginetest.Stack("deny if input.x\nlimit := 1"))
		enginetest.Equal(t, len(warned(g, "guard", "UNREAD_RULE")), want)
	}
}
