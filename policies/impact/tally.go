package impact

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// Tally adds outcomes up into a Report.
type Tally struct {
	report   Report
	keep     int // how many samples
	systems  map[string]*SystemImpact
	subjects map[subjectKey]*SubjectImpact
	rules    map[ruleKey]*RuleImpact
	samples  map[Effect][]Sample
}

type subjectKey struct{ system, subject string }

type ruleKey struct {
	place   policies.Location
	owner   string
	inDraft bool // the place is in the draft, as that of every rule which is still there
}

// NewTally returns one that keeps so many samples.
func NewTally(samples int) *Tally {
	return &Tally{
		keep: samples, systems: map[string]*SystemImpact{}, subjects: map[subjectKey]*SubjectImpact{},
		rules: map[ruleKey]*RuleImpact{}, samples: map[Effect][]Sample{},
	}
}

// AddDecided counts some requests that were decided both ways, whether they change or not.
func (t *Tally) AddDecided(system string, requests int) {
	t.report.Replayed += requests
	t.systemOf(system).Replayed += requests
}

// AddChange counts an outcome, if it is a change.
func (t *Tally) AddChange(request Request, outcome Outcome) {
	effect := outcome.Effect
	if effect == "" {
		return
	}
	t.report.add(effect)
	system := t.systemOf(request.System)
	system.add(effect)
	var blamed []*RuleImpact
	for _, culprit := range outcome.culprits {
		if rule := t.ruleOf(culprit); !slices.Contains(blamed, rule) {
			blamed = append(blamed, rule)
			rule.add(effect)
		}
	}
	if request.Private {
		return
	}
	if subject, isText := policies.Field(request.Input, "subject").(ast.String); isText && !request.hidesSubject() {
		t.subjectOf(system.System, string(subject)).add(effect)
	}
	if len(t.samples[effect]) < t.keep {
		t.samples[effect] = append(t.samples[effect], Sample{request, effect})
	}
}

func (r Request) hidesSubject() bool {
	return slices.ContainsFunc(r.Masked, func(path []string) bool { return len(path) == 0 || path[0] == "subject" })
}

// The names that are kept are cloned, since they may be part of a whole block of the log.

func (t *Tally) systemOf(id string) *SystemImpact {
	system := t.systems[id]
	if system == nil {
		system = &SystemImpact{System: strings.Clone(id)}
		t.systems[system.System] = system
	}
	return system
}

func (t *Tally) subjectOf(system, id string) *SubjectImpact {
	subject := t.subjects[subjectKey{system, id}]
	if subject == nil {
		subject = &SubjectImpact{System: system, Subject: strings.Clone(id)}
		t.subjects[subjectKey{system, subject.Subject}] = subject
	}
	return subject
}

// ruleOf returns the one entry for a rule, whether it is met as it was or as it is in the draft.
func (t *Tally) ruleOf(culprit engine.Culprit) *RuleImpact {
	key := ruleKey{*cmp.Or(culprit.InSecond, culprit.Location, &policies.Location{}), culprit.Owner.ID, culprit.Added || culprit.InSecond != nil}
	rule := t.rules[key]
	if rule == nil {
		rule = &RuleImpact{Owner: key.owner}
		t.rules[key] = rule
	}
	if culprit.Added || !rule.Starts {
		rule.Location = culprit.Location
		if culprit.Title != "" {
			rule.Title = &culprit.Title
		}
	}
	rule.Starts = rule.Starts || culprit.Added
	rule.stops = rule.stops || !culprit.Added
	rule.Changes = rule.Starts && rule.stops
	return rule
}

// Finish puts the largest changes first, and takes samples from each effect in turn.
func (t *Tally) Finish(isComplete bool) *Report {
	r := &t.report
	r.Complete = isComplete
	r.replayed = map[string]bool{}
	for id, system := range t.systems {
		r.replayed[id] = system.Replayed > 0
	}
	r.BySystem = slices.DeleteFunc(slices.Collect(maps.Values(t.systems)), func(s *SystemImpact) bool { return s.total() == 0 })
	slices.SortFunc(r.BySystem, func(a, b *SystemImpact) int { return cmp.Or(b.total()-a.total(), strings.Compare(a.System, b.System)) })
	r.BySubject = slices.SortedFunc(maps.Values(t.subjects), func(a, b *SubjectImpact) int {
		return cmp.Or(b.NewlyAllowed-a.NewlyAllowed, b.total()-a.total(), strings.Compare(a.Subject, b.Subject), strings.Compare(a.System, b.System))
	})
	draftLast := map[bool]int{true: 1}
	keys := slices.SortedFunc(maps.Keys(t.rules), func(a, b ruleKey) int {
		return cmp.Or(t.rules[b].total()-t.rules[a].total(), strings.Compare(a.place.File, b.place.File), a.place.Line-b.place.Line,
			strings.Compare(a.owner, b.owner), draftLast[a.inDraft]-draftLast[b.inDraft])
	})
	for _, key := range keys {
		r.ByRule = append(r.ByRule, t.rules[key])
	}
	for i := range t.keep {
		for _, effect := range []Effect{NewlyDenied, NewlyAllowed, EntzChanged} {
			if i < len(t.samples[effect]) && len(r.Samples) < t.keep {
				r.Samples = append(r.Samples, t.samples[effect][i])
			}
		}
	}
	return r
}
