package workspace

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/impact"
	"overrule/policies/library"
	"overrule/policies/phrase"
	"overrule/policies/review"
)

// Sweep decides, both ways, every request that the affected systems' models range over. It is nil if the changes are refused.
func (p *Preview) Sweep(ctx context.Context, requestContext ast.Value) (*Impact, error) {
	return p.sweep(ctx, requestContext, review.Ranges)
}

// SweepBeyond is Sweep for the other names that their groups, bindings and roles use.
func (p *Preview) SweepBeyond(ctx context.Context, requestContext ast.Value) (*Impact, error) {
	return p.sweep(ctx, requestContext, review.RangesBeyond)
}

// sweeper is one sweep of a preview.
type sweeper struct {
	*comparison
	review.Sweep
	rangesOf func(before, after *review.Model) []review.Range
	until    time.Time

	unfinished, unreadable, empty []string // systems
}

func (p *Preview) sweep(ctx context.Context, requestContext ast.Value, rangesOf func(before, after *review.Model) []review.Range) (result *Impact, err error) {
	c := p.comparison
	if c == nil {
		return nil, nil //nolint:nilnil // the preview's errors say why
	}
	w := c.before.workspace
	others := contextField(requestContext)
	if _, err := w.Limits.CheckInput(review.Request{}.Input(others)); err != nil {
		return nil, err
	}
	s := &sweeper{comparison: c, rangesOf: rangesOf, Sweep: review.Sweep{
		Processors: w.processors, Before: c.before.snapshot.graph, After: c.after.snapshot.graph,
		Now: c.before.now, Others: others, Tally: impact.NewTally(p.request.Samples),
	}}
	err = w.sweeping.pass(ctx, c.before.caller.ID, func() error {
		ctx, cancel, until := reviewTime(ctx, shareForWhole, p.request.SweepBudget)
		defer cancel()
		s.until = until
		for _, system := range slices.Sorted(maps.Keys(c.affected)) {
			if err := s.sweepSystem(ctx, system); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	gaps := s.gaps()
	result = c.impactOf(s.Tally.Finish(len(gaps) == 0))
	result.Gaps = gaps
	// All that a new system allows is new, so it matters if that is unknown.
	result.SystemsWithoutEvidence = library.SortedNames(result.SystemsWithoutEvidence, s.empty)
	return result, nil
}

func (s *sweeper) sweepSystem(ctx context.Context, system string) error {
	if time.Now().After(s.until) {
		s.unfinished = append(s.unfinished, system)
		return nil
	}
	was, wasWhole, err := s.before.modelIfAny(ctx, system, s.Others)
	if err != nil {
		return err
	}
	is, isWhole, err := s.after.modelIfAny(ctx, system, s.Others)
	if err != nil {
		return err
	}
	if !wasWhole || !isWhole {
		s.unreadable = append(s.unreadable, system)
	}
	ranges := s.rangesOf(was, is)
	if !slices.ContainsFunc(ranges, func(requests review.Range) bool { return requests.Size() > 0 }) {
		s.empty = append(s.empty, system)
	}
	for _, requests := range ranges {
		isDone, err := s.Run(ctx, system, !s.before.reads(system), requests, s.until)
		if err != nil {
			return err
		}
		if !isDone {
			s.unfinished = append(s.unfinished, system)
			break
		}
	}
	return nil
}

// modelIfAny gives an empty model for a system that is being created or deleted.
func (v *View) modelIfAny(ctx context.Context, id string, others review.Fields) (model *review.Model, isWhole bool, err error) {
	system := v.snapshot.graph.Systems.Get(id)
	if system == nil {
		return &review.Model{}, true, nil
	}
	model, problem, err := v.modelOf(ctx, system, others)
	return model, problem == nil, err
}

func (c *comparison) hiddenGap() string {
	if c.after.snapshot.visibilityFrom != nil {
		return "The changes may bear on systems or stacks that your roles do not let you read, which were left out."
	}
	return "The changes bear on systems that your roles do not let you see, which were not swept."
}

// gaps says why the sweep cannot vouch for all that it was to cover.
func (s *sweeper) gaps() (gaps []string) {
	if len(s.unfinished) > 0 {
		gaps = append(gaps, fmt.Sprintf("The time ran out before the end of %s: it is bounded by the budget, and by --request-timeout.", phrase.Named("system", s.unfinished)))
	}
	if len(s.unreadable) > 0 {
		gaps = append(gaps, fmt.Sprintf("The object model fails in %s, before or after the changes, so its names are not all known.", phrase.Named("system", s.unreadable)))
	}
	if s.TimedOut > 0 {
		gaps = append(gaps, fmt.Sprintf("Deciding runs past its deadline (--eval-timeout) for %d of the requests, which the changes might allow with more time.", s.TimedOut))
	}
	if s.affectsHidden {
		gaps = append(gaps, s.hiddenGap())
	}
	return gaps
}
