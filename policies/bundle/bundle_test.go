package bundle_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/bundle"
)

const (
	usesLibrary = `enforce contains {"allowed": true} if data.libraries.used.open`
	brokenRego  = `enforce contains (`
)

// neighbourhood is the shop, what it uses, and one owner of each kind that it does not use.
func neighbourhood() []*policies.Owner {
	return []*policies.Owner{
		system(usesLibrary),
		stack("guard", denyExports),
		library("used", `open := true`),
		withData(newOwner(policies.System, "bank", `note := "not for the shop"`), `{"vault": "not for the shop"}`),
		withData(stackElsewhere("remote", `note := "not for the shop"`), `{"vault": "not for the shop"}`),
		withData(library("unused", `note := "not for the shop"`), `{"vault": "not for the shop"}`),
	}
}

func TestTheSamePolicyGivesTheSameBundleOnAnyServer(t *testing.T) {
	first := build(t, graphOf(t, neighbourhood()...))

	// The other server comes to the same policy by another history.
	graph := graphOf(t, system(allowAll), stack("guard", allowAll))
	second := build(t, changed(t, graph, neighbourhood()...))

	if first.ID != second.ID {
		t.Errorf("the ids are %s and %s", first.ID, second.ID)
	}
	if !bytes.Equal(first.Archive, second.Archive) {
		t.Error("the archives differ")
	}
}

// Agents report the manifest's revision, which is how the server knows what they run.
func TestTheManifestsRevisionIsTheID(t *testing.T) {
	built := build(t, graphOf(t, system(allowAll)))
	if revision := read(t, built).Manifest.Revision; revision == "" || revision != built.ID {
		t.Errorf("the revision is %q and the id %q", revision, built.ID)
	}
}

func TestAChangeToWhatIsInTheBundleGivesANewID(t *testing.T) {
	changes := map[string]*policies.Owner{
		"the system's rules":    system(allowAll),
		"the system's data":     withData(system(usesLibrary), `{"staff": ["ana"]}`),
		"a grant":               withGrant(system(usesLibrary), "guard.export", nil),
		"a stack's rules":       stack("guard", allowAll),
		"a stack's enforcement": monitored(stack("guard", denyExports)),
		"a stack that comes":    stack("remote", denyExports),
		"a stack that goes":     stackElsewhere("guard", denyExports),
		"a library in use":      library("used", `open := false`),
	}
	graph := graphOf(t, neighbourhood()...)
	for name, owner := range changes {
		t.Run(name, func(t *testing.T) {
			builder := bundle.NewBuilder(nil)
			before := buildWith(t, builder, graph)
			after := buildWith(t, builder, changed(t, graph, owner))
			if after.ID == before.ID {
				t.Error("the id is the same, so no agent would fetch it")
			}
		})
	}
}

func TestAnUnrelatedChangeRebuildsNothing(t *testing.T) {
	changes := map[string]*policies.Owner{
		"another system":       newOwner(policies.System, "bank", allowAll),
		"a stack elsewhere":    stackElsewhere("remote", allowAll),
		"a library not in use": library("unused", `note := "edited"`),
	}
	graph := graphOf(t, neighbourhood()...)
	for name, owner := range changes {
		t.Run(name, func(t *testing.T) {
			builder := bundle.NewBuilder(nil)
			before := buildWith(t, builder, graph)
			after := buildWith(t, builder, changed(t, graph, owner))
			if after != before {
				t.Error("the bundle was built again")
			}
		})
	}
}

func TestForgetDropsTheKeptBundle(t *testing.T) {
	graph := graphOf(t, system(allowAll))
	builder := bundle.NewBuilder(nil)
	before := buildWith(t, builder, graph)

	builder.Forget(shop)

	if buildWith(t, builder, graph) == before {
		t.Error("the bundle was kept")
	}
}

// An agent sees all that is in its bundle.
func TestABundleHoldsNothingThatTheSystemDoesNotUse(t *testing.T) {
	owners := neighbourhood()
	owners[0] = withModule(owners[0], "rules_test.rego", `test_note if "not for the shop" != ""`)
	loaded := read(t, build(t, graphOf(t, owners...)))

	for _, module := range loaded.Modules {
		if bytes.Contains(module.Raw, []byte("not for the shop")) {
			t.Errorf("the bundle holds %s", module.Path)
		}
	}
	if data := policies.Encode(loaded.Data); bytes.Contains(data, []byte("not for the shop")) {
		t.Errorf("the bundle's data is %s", data)
	}
}

// Were the bundle withheld, agents would go on with an older one, which allows.
func TestABrokenPolicyGivesABundleThatDenies(t *testing.T) {
	for _, broken := range []*policies.Owner{system(brokenRego), stack("guard", brokenRego)} {
		t.Run(string(broken.Kind), func(t *testing.T) {
			builder := bundle.NewBuilder(nil)
			graph := graphOf(t, system(allowAll), stack("guard", denyExports))
			sound := buildWith(t, builder, graph)

			graph = withBroken(t, graph, broken)
			built := buildWith(t, builder, graph)
			if !strings.Contains(built.Problem, broken.ID) {
				t.Errorf("the problem is %q, which does not name %s", built.Problem, broken)
			}
			if answer := askOPA(t, built, reading, noon); answer["allowed"] != false {
				t.Errorf("OPA answers %v", answer)
			}

			mended := buildWith(t, builder, changed(t, graph, system(allowAll), stack("guard", denyExports)))
			if mended.ID != sound.ID || mended.Problem != "" {
				t.Errorf("once mended, the id is %s, want %s, and the problem %q", mended.ID, sound.ID, mended.Problem)
			}
		})
	}
}

func TestABrokenStackThatOnlyMonitorsDeniesNothing(t *testing.T) {
	graph := withBroken(t, graphOf(t, system(allowAll)), monitored(stack("trial", brokenRego)))
	built := build(t, graph)
	if !askOPA(t, built, reading, noon).allowed() {
		t.Errorf("OPA denies; the bundle's problem is %q", built.Problem)
	}
}

// A compilation that is cut short looks like a broken policy, and must not be kept as one.
func TestACancelledBuildLeavesNothingBehind(t *testing.T) {
	graph := graphOf(t, system(allowAll))
	builder := bundle.NewBuilder(nil)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()

	// A build may notice before or after it takes its turn, by chance.
	for range 20 {
		_, err := graph.build(cancelled, builder)
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("the error is %v, want context.Canceled", err)
		}
	}

	wantSameAnswer(t, graph, buildWith(t, builder, graph), reading, noon, true)
}
