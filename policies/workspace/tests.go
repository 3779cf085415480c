package workspace

import (
	"cmp"
	"context"
	"regexp"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/regotest"
)

// TestReport is the outcome of one owner's Rego tests.
type TestReport struct {
	Owner      string
	Tests      []regotest.Result
	UserErrors []*policies.Error
}

// Passed reports whether the tests compiled and none failed.
func (r *TestReport) Passed() bool {
	return len(r.UserErrors) == 0 && !slices.ContainsFunc(r.Tests, func(t regotest.Result) bool {
		return t.Status == regotest.Failed || t.Status == regotest.Errored
	})
}

// RunTests runs an owner's tests. With draft modules, it runs them as if those were saved.
// matching is a regular expression for the tests' names, and "" runs all.
func (v *View) RunTests(ctx context.Context, id, matching string, modules *policies.ListEdit[policies.Module]) (report *TestReport, err error) {
	if err := cmp.Or(v.mayRead(id), checkTestPattern(matching)); err != nil {
		return nil, err
	}
	if v.snapshot.graph.Owner(id) == nil {
		return nil, v.notFound("", id)
	}
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() (err error) {
		report, err = v.runDraftTests(ctx, id, matching, modules)
		return err
	})
	return report, err
}

func (v *View) runDraftTests(ctx context.Context, id, matching string, modules *policies.ListEdit[policies.Module]) (*TestReport, error) {
	if modules == nil {
		return v.runTests(ctx, id, matching), nil
	}
	d, err := v.build(ctx, func(d *draft) error {
		d.ignoresSources = true
		d.apply(ctx, &policies.Change{ID: id, Modules: modules, IDField: []string{"owner"}})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(d.errs) > 0 {
		return &TestReport{Owner: id, UserErrors: d.errs}, nil
	}
	return v.at(d.next).runTests(ctx, id, matching), nil
}

func checkTestPattern(matching string) error {
	const longest = 1000
	if len(matching) > longest {
		return policies.Errorf(policies.TooLarge, "the pattern for the tests' names is longer than %d bytes", longest)
	}
	if _, err := regexp.Compile(matching); err != nil {
		return policies.Errorf(policies.Invalid, "%s cannot pick tests: %v", policies.Quote(matching), err)
	}
	return nil
}

func (v *View) runTests(ctx context.Context, id, matching string) *TestReport {
	report := &TestReport{Owner: id}
	report.Tests, report.UserErrors = v.snapshot.graph.RunTests(ctx, id, matching, v.now, v.reads)
	report.UserErrors = slices.Clone(report.UserErrors)
	for i, err := range report.UserErrors {
		report.UserErrors[i] = v.redact(err)
	}
	return report
}
