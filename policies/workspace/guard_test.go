package workspace_test

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/library"
	"overrule/policies/workspace"
)

// The tests in this file find the methods of View by reflection, so a new one
// is held to them without being named.

// exemption says why a method may give something to a caller with no role, and what.
type exemption struct {
	reason string
	// harmless reports whether the method's first result reveals nothing.
	harmless func(f *fixture, result any) bool
}

// neverRefuse are the methods that answer a caller with no role.
var neverRefuse = map[string]exemption{
	"Viewer": {"callers may see themselves", func(_ *fixture, result any) bool {
		return reflect.DeepEqual(result, &workspace.Viewer{Name: "ana"})
	}},
	"Refresh": {"it returns the same caller's view, which checks each call", func(_ *fixture, result any) bool {
		return reflect.DeepEqual(result.(*workspace.View).Viewer(), &workspace.Viewer{Name: "ana"})
	}},
	"Team":             {"it only spells the caller's own roles", func(_ *fixture, result any) bool { return !strings.Contains(result.(string), "guard") }},
	"SnapshotRevision": {"the number is public, in /metrics", isTheRevision},
	"Owner":            {"what the caller may not see looks as if it did not exist", isNothing},
	"Exception":        {"what the caller may not see looks as if it did not exist", isNothing},
}

// refuseWithAValue are the methods that refuse, and yet return a value beside the error.
var refuseWithAValue = map[string]exemption{
	"Revision": {"the number is public, in /metrics", isTheRevision},
	"Snippets": {"they are built in, and the same in every workspace", func(_ *fixture, result any) bool {
		return reflect.DeepEqual(result, library.Snippets())
	}},
}

func isTheRevision(f *fixture, result any) bool { return result == f.Revision() }

func isNothing(_ *fixture, result any) bool { return result == nil || reflect.ValueOf(result).IsZero() }

// samples are the arguments to try, by the type of the parameter.
type samples map[reflect.Type][]reflect.Value

func addSamples[T any](s samples, values ...T) {
	for i := range values {
		s[reflect.TypeFor[T]()] = append(s[reflect.TypeFor[T]()], reflect.ValueOf(&values[i]).Elem())
	}
}

// newGuarded returns a workspace with one of everything to give away, and arguments that ask for each.
func newGuarded(t *testing.T) (*fixture, samples) {
	t.Helper()
	f := newFixture(t)
	f.commit(grantException("shop", "guard.export", nil))
	token := newToken(access.Viewer, "shop")
	f.storeToken(token)
	binding := &access.Binding{Group: new("staff"), Grant: token.Grants[0]}
	f.storeBinding(binding)
	check(t, f.admin().ReportStatus("shop", "opa-1", "1.0.0", "", ""))
	logged := f.decide("shop", "read")
	proposed, err := f.admin().Propose(t.Context(), request(rename("shop", "Store")).Steps, "why")
	check(t, err)

	// A method that waits when it should have refused fails the test, and does not hang it.
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)

	s := samples{}
	addSamples(s, ctx)
	addSamples(s, "shop", "guard", "util", "guard.export", "shop/guard.export", "shops", "", token.ID, binding.ID, *logged.ID, proposed.Proposal.ID())
	addSamples(s, nil, new("shop"), new("tier"), new(""))
	addSamples(s, 0, 1, 99)
	addSamples(s, nil, new(1), new(99))
	addSamples(s, false, true)
	addSamples(s, workspace.WhatIf{}, workspace.WhatIf{Revision: new(1), At: new(f.Now())}, workspace.WhatIf{Revision: new(99)}, workspace.WhatIf{Draft: request(rename("shop", "Shop")).Steps})
	addSamples(s, workspace.Paging{})
	addSamples(s, workspace.SystemFilter{})
	addSamples(s, workspace.Order{})
	addSamples(s, workspace.ProposalFilter{})
	addSamples(s, nil, request(rename("shop", "Shop")).Steps)
	addSamples(s, workspace.ExceptionFilter{})
	addSamples(s, decisionlog.Filter{}, decisionlog.Filter{System: "shop"})
	addSamples(s, question("shop", "read"), question("shops", "read"))
	addSamples(s, []workspace.Question{question("shop", "read")})
	addSamples(s, request(), request(rename("shop", "Shop")), dryRun(rename("shop", "Shop")))
	addSamples(s, workspace.PreviewRequest{Budget: time.Minute}, previewOf(setRules("shop", denyAll)))
	addSamples(s, nil, module("rules.rego", denyAll))
	addSamples(s, library.RuleRequest{Snippet: library.Snippets()[0].ID})
	addSamples(s, nil, []workspace.AgentDecision{{Upload: decisionlog.Upload{ID: "1", Agent: "opa-1", Result: value(`{"allowed": true}`)}}})
	addSamples(s, bundle.Whole)
	addSamples(s, workspace.Search{System: "shop", Sought: workspace.SoughtAction}, workspace.Search{System: "shops"})
	addSamples(s, newToken(access.Administrator, access.Workspace))
	addSamples(s, &access.Binding{Subject: new("ana"), Grant: token.Grants[0]})
	return f, s
}

// argumentsFor returns the combinations of samples that fit a method.
func (s samples) argumentsFor(t *testing.T, method reflect.Method) [][]reflect.Value {
	t.Helper()
	const enough = 500
	lists := [][]reflect.Value{nil}
	for place := 1; place < method.Type.NumIn(); place++ { // place 0 is the receiver
		values := s[method.Type.In(place)]
		if len(values) == 0 {
			t.Fatalf("add a sample of %s to newGuarded", method.Type.In(place))
		}
		if len(lists) > enough {
			values = values[:1] // five strings would make 100,000 calls
		}
		var longer [][]reflect.Value
		for _, list := range lists {
			for _, value := range values {
				longer = append(longer, append(slices.Clone(list), value))
			}
		}
		lists = longer
	}
	return lists
}

// outcome is what a call returned, with its errors set apart.
type outcome struct {
	errors []error
	values []any
}

func call(view *workspace.View, method reflect.Method, arguments []reflect.Value) outcome {
	bound := reflect.ValueOf(view).Method(method.Index)
	invoke := bound.Call
	if method.Type.IsVariadic() {
		invoke = bound.CallSlice
	}
	var o outcome
	for _, returned := range invoke(arguments) {
		switch result := returned.Interface().(type) {
		case error:
			o.errors = append(o.errors, result)
		case *workspace.Result:
			o.addResult(result)
		case *workspace.ProposalResult:
			o.addResult(&workspace.Result{Errors: result.Errors, Revision: result.Revision, Warnings: result.Warnings})
			o.values = append(o.values, result.Proposal)
		default:
			o.values = append(o.values, result)
		}
	}
	return o
}

// addResult is for writes, whose refusals are in their Result.
func (o *outcome) addResult(result *workspace.Result) {
	if result == nil {
		return
	}
	for _, err := range result.Errors {
		o.errors = append(o.errors, err)
	}
	rest := *result
	rest.Errors = nil
	o.values = append(o.values, rest)
}

func (o *outcome) isForbidden() bool {
	isOther := func(err error) bool { return policies.CodeOf(err) != policies.Forbidden }
	return len(o.errors) > 0 && !slices.ContainsFunc(o.errors, isOther)
}

// wantGuarded calls a method in every way, and wants it to give the caller nothing.
func wantGuarded(t *testing.T, f *fixture, view *workspace.View, method reflect.Method, s samples) {
	t.Helper()
	exempt, answers := neverRefuse[method.Name]
	if !answers {
		exempt = refuseWithAValue[method.Name]
	}
	for _, arguments := range s.argumentsFor(t, method) {
		got := call(view, method, arguments)
		shown := each(arguments, reflect.Value.Interface)
		if answers && len(got.errors) > 0 {
			t.Fatalf("with %v it fails with %v, so it does not belong in neverRefuse", shown, got.errors)
		}
		if !answers && !got.isForbidden() {
			t.Fatalf("with %v the errors are %v, want FORBIDDEN", shown, got.errors)
		}
		for i, result := range got.values {
			harmless := isNothing
			if i == 0 && exempt.harmless != nil {
				harmless = exempt.harmless
			}
			if !harmless(f, result) {
				t.Fatalf("with %v it reveals %+v", shown, result)
			}
		}
	}
}

var viewType = reflect.TypeFor[*workspace.View]()

func TestEveryMethodOfViewRefusesACallerWithNoRole(t *testing.T) {
	f, samples := newGuarded(t)
	revision := f.Revision()
	view := f.ViewAs(access.NewPrincipal("ana", nil))

	for method := range viewType.Methods() {
		t.Run(method.Name, func(t *testing.T) { wantGuarded(t, f, view, method, samples) })
	}

	// A method might do its work first, and refuse after.
	f.wantRevision(revision)
	f.Log.Flush(t.Context())
	wantEqual(t, "logged decisions", f.Log.Written(), 1)
	agents, err := f.admin().Agents(t.Context(), workspace.Paging{})
	check(t, err)
	wantTotal(t, agents, 1)
}

// A refusal could give an id away, as in "did you mean shop?".
func TestARefusalIsTheSameWhetherOrNotAnythingExists(t *testing.T) {
	f, samples := newGuarded(t)
	nobody := access.NewPrincipal("ana", nil)
	inFull := f.ViewAs(nobody)
	inEmpty := newEmpty(t).ViewAs(nobody)

	for method := range viewType.Methods() {
		t.Run(method.Name, func(t *testing.T) {
			for _, arguments := range samples.argumentsFor(t, method) {
				got := call(inFull, method, arguments).errors
				want := call(inEmpty, method, arguments).errors
				if !reflect.DeepEqual(got, want) {
					t.Fatalf("the errors are %v, and in an empty workspace %v", got, want)
				}
			}
		})
	}
}

func TestDecidersListersAndAgentsAreRefusedAllButTheirOwnMethods(t *testing.T) {
	f, samples := newGuarded(t)
	own := map[access.Role][]string{
		access.Decider: {"CheckDecider", "Decide", "DecideBatch"},
		access.Lister:  {"CheckDecider", "Decide", "DecideBatch", "CheckLister", "Search"},
		access.Agent:   {"Bundle", "BundleSigner", "CheckAgent", "ReportDecisions", "ReportStatus"},
	}
	for role, methods := range own {
		view := f.as(role, access.Workspace)
		// These two show callers their own roles.
		methods = append(methods, "Viewer", "Refresh")
		for method := range viewType.Methods() {
			if !slices.Contains(methods, method.Name) {
				t.Run(string(role)+"/"+method.Name, func(t *testing.T) { wantGuarded(t, f, view, method, samples) })
			}
		}
	}
}

func TestEveryExemptionNamesAMethodAndAReason(t *testing.T) {
	for _, table := range []map[string]exemption{neverRefuse, refuseWithAValue} {
		for name, exempt := range table {
			if _, found := viewType.MethodByName(name); !found {
				t.Errorf("View has no method %s", name)
			}
			if exempt.reason == "" {
				t.Errorf("%s is exempt for no reason", name)
			}
		}
	}
}
