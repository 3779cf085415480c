package decisionlog

import (
	"context"
	"slices"
	"time"

	"overrule/policies/engine/program"
)

// RuleCount is what the log shows of one of a stack's rules.
type RuleCount struct {
	Fired, Waived int
	LastFiredAt   time.Time
}

// CountRules returns the count of each of some rules of the filter's stack, over the records that the filter picks.
func (l *Log) CountRules(ctx context.Context, filter Filter, rules []program.Key) ([]RuleCount, error) {
	filter.HasRuleUses = true
	counts := make([]RuleCount, len(rules))
	places := map[program.Key]int{}
	for record, err := range l.Search(ctx, filter, nil) {
		if err != nil {
			return nil, err
		}
		for _, use := range record.Rules {
			if use.Stack != filter.Stack {
				continue
			}
			if _, isKnown := places[use.Key]; !isKnown {
				places[use.Key] = placeOf(use.Key, rules)
			}
			switch i := places[use.Key]; {
			case i < 0: // the rule has gone
			case use.IsWaived:
				counts[i].Waived++
			default:
				counts[i].Fired++
				counts[i].LastFiredAt = slices.MaxFunc([]time.Time{counts[i].LastFiredAt, record.Time}, time.Time.Compare)
			}
		}
	}
	return counts, nil
}

// placeOf finds a logged rule among today's, by its text or else by its title. It is -1 if there is none.
func placeOf(logged program.Key, rules []program.Key) int {
	if i := slices.IndexFunc(rules, func(rule program.Key) bool { return rule.Text == logged.Text }); i >= 0 || logged.Title == 0 {
		return i
	}
	return slices.IndexFunc(rules, func(rule program.Key) bool { return rule.Title == logged.Title })
}
