package workspace

import (
	"context"
	"errors"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// PreviewRequest is a list of changes to try, and what to try them on.
type PreviewRequest struct {
	Steps     []Step
	Questions []Question // to decide besides the logged ones
	Recent    int        // how many logged decisions to replay at most
	Since     *time.Time
	// AtLoggedTime replays each on its own clock, rather than on today's.
	AtLoggedTime bool
	Budget       time.Duration
	SweepBudget  time.Duration // for each sweep; 0 leaves it to the request's deadline
	Samples      int
	// TestUnchanged also runs the tests of the owners that the steps name but leave as they are.
	TestUnchanged bool
	TestsMatching string // as in RunTests
	// AsSource, unless it is "", names the repository whose next commit the steps stand for.
	AsSource string
	// AsProposal tries the steps as Propose would, and so without the right to make them.
	AsProposal bool
}

// Preview is what a list of changes would do. With Errors, the rest is empty.
type Preview struct {
	*Result
	Coverage []*CoverageChange
	Tests    []*TestReport
	// TestsComplete is false if the budget ran out first, or some are not the caller's to run.
	TestsComplete bool
	Impact        *Impact
	// ViewerCanApply is false if the changes are refused, or could only be proposed.
	ViewerCanApply bool

	request    PreviewRequest
	comparison *comparison // nil with Errors
}

// CoverageChange is the systems that would enter and leave one stack.
type CoverageChange struct {
	Stack             string
	Entering, Leaving []string
}

// Preview builds a change as Apply would, commits nothing, and tries it out.
func (v *View) Preview(ctx context.Context, request PreviewRequest) (preview *Preview, err error) {
	if err := v.checkPreview(request); err != nil {
		return nil, err
	}
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() (err error) {
		preview, err = v.preview(ctx, request, func(d *draft) {
			d.isProposed = request.AsProposal
			if request.AsSource != "" {
				d.supposeSource(ctx, request.AsSource)
			}
			d.applySteps(ctx, request.Steps)
		})
		return err
	})
	return preview, err
}

func (v *View) preview(ctx context.Context, request PreviewRequest, edit func(*draft)) (*Preview, error) {
	d, err := v.build(ctx, func(d *draft) error {
		edit(d)
		return nil
	})
	if err != nil {
		return nil, err
	}
	preview := &Preview{Result: d.result(), request: request}
	if len(preview.Errors) > 0 {
		return preview, nil
	}
	after := preview.View
	preview.ViewerCanApply = !d.exceedsRoles
	preview.Warnings = append(preview.Warnings, v.questionWarnings(after, request.Questions)...)
	preview.Coverage = v.coverageChanges(after)

	budgeted, cancel := context.WithTimeout(ctx, request.Budget)
	defer cancel()
	preview.TestsComplete = true
	for _, id := range after.snapshot.graph.IDs() {
		policy := after.snapshot.graph.Policy(id)
		isConcerned := policy != v.snapshot.graph.Policy(id) || (request.TestUnchanged && d.named[id])
		if !isConcerned || !policy.HasTests() || !v.reads(id) {
			continue
		}
		if !after.mayShowTestsOf(id) {
			preview.TestsComplete = false
			continue
		}
		report := after.runTests(budgeted, id, request.TestsMatching)
		if budgeted.Err() != nil {
			preview.TestsComplete = false
			break
		}
		preview.Tests = append(preview.Tests, report)
	}
	preview.comparison = v.compareWith(after, d.ownerIDs())
	preview.Impact, err = preview.comparison.replay(budgeted, request)
	return preview, err
}

// supposeSource has a draft applied as a repository's would be, though with the caller's roles.
func (d *draft) supposeSource(ctx context.Context, name string) {
	source, err := d.view.findSource(ctx, name)
	if err == nil && source.Kind != GitSource {
		err = policies.Errorf(policies.Invalid, "the source %q is not a git repository", name)
	}
	if err != nil {
		d.refuse(err.In("asSource"))
		return
	}
	d.actAs(name)
}

func (v *View) checkPreview(request PreviewRequest) error {
	limits := v.workspace.Limits
	if err := errors.Join(v.mayBrowse(), limits.CheckBatch(len(request.Questions)), v.checkPageSize(&request.Samples), checkTestPattern(request.TestsMatching)); err != nil {
		return err
	}
	if request.Recent < 0 || request.Budget <= 0 {
		return policies.Errorf(policies.Invalid, "the number of decisions to replay cannot be negative, and the time budget must be more than 0")
	}
	for _, question := range request.Questions {
		if err := v.mayRead(question.System); err != nil {
			return err
		}
		if _, err := limits.CheckInput(question.Input); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) coverageChanges(after *View) (changes []*CoverageChange) {
	was := v.snapshot.graph
	is := after.snapshot.graph
	only := func(in *View, stack string, other *engine.Graph) (systems []string) {
		isShown := in.sees
		if drafted := is.Stacks.Get(stack); after.snapshot.visibilityFrom != nil && drafted != nil && drafted.IsCustom() {
			isShown = in.reads // its Rego could be made to tell of a system's features
		}
		for id := range in.snapshot.graph.SystemsOf(stack).Keys() {
			if !other.SystemsOf(stack).Has(id) && isShown(id) && in.sees(stack) {
				systems = append(systems, id)
			}
		}
		return systems
	}
	stacks := slices.AppendSeq(slices.Collect(was.Stacks.Keys()), is.Stacks.Keys())
	slices.Sort(stacks)
	for _, id := range slices.Compact(stacks) {
		if was.SystemsOf(id).IsSameAs(is.SystemsOf(id)) {
			continue
		}
		change := &CoverageChange{Stack: id, Entering: only(after, id, was), Leaving: only(v, id, is)}
		if len(change.Entering)+len(change.Leaving) > 0 {
			changes = append(changes, change)
		}
	}
	return changes
}
