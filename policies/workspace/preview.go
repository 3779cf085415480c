package workspace

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/impact"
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
	Samples      int
	// TestUnchanged also runs the tests of the owners that the steps name but leave as they are.
	TestUnchanged bool
	TestsMatching string // as in RunTests
	// AsSource, unless it is "", names the repository whose next commit the steps stand for.
	AsSource string
}

// Preview is what a list of changes would do. With Errors, the rest is empty.
type Preview struct {
	*Result
	Coverage []*CoverageChange
	Tests    []*TestReport
	// TestsComplete is false if the budget ran out first.
	TestsComplete bool
	Impact        *Impact
}

// CoverageChange is the systems that would enter and leave one stack.
type CoverageChange struct {
	Stack             string
	Entering, Leaving []string
}

// Impact is how decisions would change.
type Impact struct {
	*impact.Report
	Samples []*ImpactSample
	// SystemsWithoutEvidence are the affected systems of which no request was replayed.
	SystemsWithoutEvidence []string
	// ChangesWithoutEvidence are the changed owners that bear on such systems alone.
	ChangesWithoutEvidence []string
}

// ImpactSample is one request whose decision would change.
type ImpactSample struct {
	impact.Sample
	before, after *View
}

// DecisionID is the id of the logged decision, or nil for a given request.
func (s *ImpactSample) DecisionID() *string { return optional(s.LogID) }

// Before decides the request without the change.
func (s *ImpactSample) Before(ctx context.Context) (*Decision, error) { return s.decide(ctx, s.before) }

// After decides the request with the change.
func (s *ImpactSample) After(ctx context.Context) (*Decision, error) { return s.decide(ctx, s.after) }

func (s *ImpactSample) decide(ctx context.Context, v *View) (*Decision, error) {
	then := v.at(v.snapshot)
	then.now = s.At
	return then.suppose(ctx, Question{s.System, s.Input}, noHint)
}

// Preview builds a change as Apply would, commits nothing, and tries it out.
func (v *View) Preview(ctx context.Context, request PreviewRequest) (preview *Preview, err error) {
	if err := v.checkPreview(request); err != nil {
		return nil, err
	}
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() (err error) {
		preview, err = v.preview(ctx, request)
		return err
	})
	return preview, err
}

func (v *View) preview(ctx context.Context, request PreviewRequest) (*Preview, error) {
	d, err := v.build(ctx, func(d *draft) error {
		d.heedsSources = true
		if request.AsSource != "" {
			d.supposeSource(ctx, request.AsSource)
		}
		d.applySteps(ctx, request.Steps)
		return nil
	})
	if err != nil {
		return nil, err
	}
	preview := &Preview{Result: d.result()}
	if len(preview.Errors) > 0 {
		return preview, nil
	}
	after := preview.View
	preview.Warnings = append(preview.Warnings, v.doubtQuestions(after, request.Questions)...)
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
		report := after.runTests(budgeted, id, request.TestsMatching)
		if budgeted.Err() != nil {
			preview.TestsComplete = false
			break
		}
		preview.Tests = append(preview.Tests, report)
	}
	preview.Impact, err = v.replay(budgeted, after, request, d.ownerIDs())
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
		for id := range in.snapshot.graph.SystemsOf(stack).Keys() {
			if !other.SystemsOf(stack).Has(id) && in.sees(id) && in.sees(stack) {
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

// replay counts over the affected systems that the caller sees, and takes
// samples, which show inputs, only from those that the caller reads.
func (v *View) replay(ctx context.Context, after *View, request PreviewRequest, changed []string) (*Impact, error) {
	affected := impact.Affected(v.snapshot.graph, after.snapshot.graph)
	maps.DeleteFunc(affected, func(id string, _ bool) bool { return !v.sees(id) && !after.sees(id) })
	var failure error
	requests := func(yield func(impact.Request) bool) {
		for _, question := range request.Questions {
			if !yield(impact.Request{System: question.System, Input: question.Input, At: v.now}) {
				return
			}
		}
		if v.workspace.Log != nil && len(affected) > 0 && request.Recent > 0 {
			failure = v.eachLogged(ctx, affected, request, yield)
		}
	}
	report := impact.Replay(ctx, v.snapshot.graph, after.snapshot.graph, requests, request.Samples)
	if failure != nil && ctx.Err() == nil {
		return nil, failure
	}
	report.ByRule = slices.DeleteFunc(report.ByRule, func(rule *impact.RuleImpact) bool {
		// The readers of a system are shown its stacks' rules in any explanation.
		return !v.reads(rule.Owner) && (v.snapshot.graph.Systems.Has(rule.Owner) || (!v.sees(rule.Owner) && !after.sees(rule.Owner)))
	})
	result := &Impact{Report: report}
	result.SystemsWithoutEvidence, result.ChangesWithoutEvidence = report.WithoutEvidence(v.snapshot.graph, after.snapshot.graph, affected, changed)
	for _, sample := range report.Samples {
		result.Samples = append(result.Samples, &ImpactSample{sample, v, after})
	}
	return result, nil
}

func (v *View) eachLogged(ctx context.Context, systems map[string]bool, request PreviewRequest, yield func(impact.Request) bool) error {
	filter := decisionlog.Filter{Also: func(r *decisionlog.Record) bool { return systems[r.System] }}
	if len(systems) == 1 {
		filter.System = slices.Collect(maps.Keys(systems))[0] // which lets whole blocks be passed over
	}
	if request.Since != nil {
		filter.Since = *request.Since
	}
	left := request.Recent
	for record, err := range v.workspace.Log.Search(ctx, filter, nil) {
		if err != nil {
			return err
		}
		logged := impact.Request{System: record.System, At: v.now, LogID: record.ID, Masked: record.MaskedInput()}
		logged.Private = !v.readsRecord(record) || record.HasMaskedResult()
		logged.Input, err = policies.ParseJSON(record.Input)
		if err != nil {
			return err
		}
		if request.AtLoggedTime {
			logged.At = record.Time
		}
		left--
		if !yield(logged) || left == 0 {
			break
		}
	}
	return nil
}
