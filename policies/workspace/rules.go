package workspace

import (
	"context"
	"time"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/engine/program"
)

// Rule is one enforce or monitor rule.
type Rule struct {
	Title          *string
	Location       *policies.Location
	Enforced       bool
	ExceptionNames []string
}

func (o *owner) rules() (rules []*Rule) {
	for _, rule := range o.policy.Rules() {
		isEnforced := !rule.IsMonitor && (o.policy.Kind == policies.System || o.policy.Enforcement == policies.Enforce)
		rules = append(rules, &Rule{optional(rule.Title), rule.Place, isEnforced, rule.Lookups.Names})
	}
	return rules
}

// Rules are the system's own, by file and line.
func (s *System) Rules() ([]*Rule, error) { return guarded(&s.owner, s.rules) }

// StackRule is a Rule, and what the retained log shows of it.
type StackRule struct {
	*Rule
	count func(context.Context) (decisionlog.RuleCount, error)
}

// Rules are the stack's, by file and line. The log is read once for them all, and only if a count is asked for.
func (s *Stack) Rules(since *time.Time) ([]*StackRule, error) {
	rules, err := guarded(&s.owner, s.rules)
	var counts once[[]decisionlog.RuleCount]
	counted := make([]*StackRule, len(rules))
	for i, rule := range rules {
		counted[i] = &StackRule{rule, func(ctx context.Context) (decisionlog.RuleCount, error) {
			all, err := counts.get(func() ([]decisionlog.RuleCount, error) { return s.countRules(ctx, since) })
			if len(all) == 0 {
				return decisionlog.RuleCount{}, err
			}
			return all[i], nil
		}}
	}
	return counted, err
}

func (s *Stack) countRules(ctx context.Context, since *time.Time) ([]decisionlog.RuleCount, error) {
	if s.view.workspace.Log == nil {
		return nil, nil
	}
	var keys []program.Key
	for _, rule := range s.policy.Rules() {
		keys = append(keys, rule.Key)
	}
	filter := decisionlog.Filter{Stack: s.ID(), Also: s.wasThereFor}
	if since != nil {
		filter.Since = *since
	}
	return s.view.workspace.Log.CountRules(ctx, filter, keys)
}

// wasThereFor is false of a record of an earlier stack with the same id.
func (s *Stack) wasThereFor(record *decisionlog.Record) bool {
	return record.Revision == 0 || record.Revision >= s.policy.Created
}

// Fired is in how many decisions it gave a result.
func (r *StackRule) Fired(ctx context.Context) (int, error) {
	count, err := r.count(ctx)
	return count.Fired, err
}

// Waived is in how many it would have, but for an exception.
func (r *StackRule) Waived(ctx context.Context) (int, error) {
	count, err := r.count(ctx)
	return count.Waived, err
}

// LastFiredAt is when it last gave a result, or nil.
func (r *StackRule) LastFiredAt(ctx context.Context) (*time.Time, error) {
	count, err := r.count(ctx)
	return optional(count.LastFiredAt), err
}
