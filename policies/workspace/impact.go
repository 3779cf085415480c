package workspace

import (
	"context"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/impact"
)

// Impact is how decisions would change.
type Impact struct {
	*impact.Report
	Samples []*ImpactSample
	// SystemsWithoutEvidence are the affected systems of which no request was replayed.
	SystemsWithoutEvidence []string
	// ChangesWithoutEvidence are the changed owners that bear on such systems alone.
	ChangesWithoutEvidence []string
	// Gaps say why it is not Complete.
	Gaps []string
}

// ChangedSubjects is how many BySubject has in all.
func (i *Impact) ChangedSubjects() int { return len(i.Report.BySubject) }

// BySubject returns the first of the subjects whose decisions change, or all if that is nil.
func (i *Impact) BySubject(first *int) ([]*impact.SubjectImpact, error) {
	all := i.Report.BySubject
	if first == nil {
		return all, nil
	}
	if *first < 0 {
		return nil, policies.Errorf(policies.Invalid, "a list cannot hold %d items", *first)
	}
	return all[:min(*first, len(all))], nil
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

// comparison is a draft beside the snapshot that it was made on. It counts over the affected systems that
// the caller sees, and takes subjects and samples, which show inputs, only from those that the caller reads.
type comparison struct {
	before, after *View
	changed       []string // owners
	affected      map[string]bool
	affectsHidden bool // some systems are left out of affected
}

func (v *View) compareWith(after *View, changed []string) *comparison {
	affected := impact.Affected(v.snapshot.graph, after.snapshot.graph)
	inAll := len(affected)
	maps.DeleteFunc(affected, func(id string, _ bool) bool { return (!v.sees(id) && !after.sees(id)) || !after.mayShowDraftFor(id) })
	c := &comparison{before: v, after: after, changed: changed, affected: affected, affectsHidden: len(affected) < inAll}
	if after.snapshot.visibilityFrom != nil {
		// Whether a stack or a library would reach any such system is itself not the caller's to know.
		c.affectsHidden = c.affectsHidden || slices.ContainsFunc(changed, func(id string) bool { return !v.snapshot.graph.Systems.Has(id) })
	}
	return c
}

func (c *comparison) replay(ctx context.Context, request PreviewRequest) (*Impact, error) {
	v := c.before
	var failure error
	requests := func(yield func(impact.Request) bool) {
		for _, question := range request.Questions {
			if c.after.mayShowDraftFor(question.System) && !yield(impact.Request{System: question.System, Input: question.Input, At: v.now}) {
				return
			}
		}
		if v.workspace.Log != nil && len(c.affected) > 0 && request.Recent > 0 {
			failure = v.eachLogged(ctx, c.affected, request, yield)
		}
	}
	report := impact.Replay(ctx, v.snapshot.graph, c.after.snapshot.graph, requests, request.Samples)
	if failure != nil && ctx.Err() == nil {
		return nil, failure
	}
	result := c.impactOf(report)
	if !report.Complete {
		result.Gaps = []string{"The time ran out before all were replayed."}
	}
	if c.affectsHidden && c.after.snapshot.visibilityFrom != nil {
		report.Complete = false
		result.Gaps = append(result.Gaps, c.hiddenGap())
	}
	return result, nil
}

func (c *comparison) impactOf(report *impact.Report) *Impact {
	v := c.before
	report.ByRule = slices.DeleteFunc(report.ByRule, func(rule *impact.RuleImpact) bool {
		// The readers of a system are shown its stacks' rules in any explanation.
		return !v.reads(rule.Owner) && (v.snapshot.graph.Systems.Has(rule.Owner) || (!v.sees(rule.Owner) && !c.after.sees(rule.Owner)))
	})
	result := &Impact{Report: report}
	result.SystemsWithoutEvidence, result.ChangesWithoutEvidence = report.WithoutEvidence(v.snapshot.graph, c.after.snapshot.graph, c.affected, c.changed)
	for _, sample := range report.Samples {
		result.Samples = append(result.Samples, &ImpactSample{sample, v, c.after})
	}
	return result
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
