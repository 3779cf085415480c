package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
)

// These warnings are of systems that are in or out of a stack only by the spelling of a label.

// nearMissesOf finds the stacks that a system misses, or fails to escape, by the spelling of a label.
func (g *Graph) nearMissesOf(s *System, earlier *Graph) (warnings []*policies.Problem) {
	if earlier != nil && haveSameMetadata(earlier.Systems.Get(s.ID), s) {
		return nil
	}
	var near []string
	for key, value := range s.Labels {
		near = append(near, g.stacksNear(policies.Label{Key: key, Value: value})...)
	}
	slices.Sort(near)
	ctx, cancel := g.whileLookingForMisses()
	defer cancel()
	for _, id := range slices.Compact(near) {
		stack := g.Stacks.Get(id)
		miss := g.nearMiss(ctx, s, stack)
		if miss == nil {
			continue
		}
		warning := describeMiss(s, stack, miss)
		warning.Names = stack.ID
		warning.Setting = []string{"labels", miss.Label.Key}
		warning.Location = findText(s.Metadata, s.MetadataFile, policies.Module.SetsLabels, miss.Label.Key)
		warnings = append(warnings, warning)
	}
	return warnings
}

func haveSameMetadata(before, after *System) bool {
	return before != nil && maps.Equal(before.Labels, after.Labels) && slices.Equal(before.Metadata, after.Metadata)
}

// nearStacksCache keeps the answers of stacksNear, since many systems share a label.
type nearStacksCache = lru.Cache[policies.Label, []string]

func newNearStacksCache() *nearStacksCache {
	const labelsKept = 2048
	cache, _ := lru.New[policies.Label, []string](labelsKept) // it fails only for a size below 1
	return cache
}

// stacksNear returns the stacks whose selector nearly asks for a label.
func (g *Graph) stacksNear(label policies.Label) (ids []string) {
	if known, isKnown := g.nearStacks.Get(label); isKnown {
		return known
	}
	folded := label.Fold()
	for id, stack := range g.Stacks.All() {
		if stack.selector.IsNear(folded) {
			ids = append(ids, id)
		}
	}
	g.nearStacks.Add(label, ids)
	return ids
}

// nearMissesBy is nearMissesOf from the stack's side.
func (g *Graph) nearMissesBy(stack *Stack) (warnings []*policies.Problem) {
	candidates := map[string]bool{}
	for label, systems := range g.Labelled.All() {
		if stack.selector.IsNear(SplitLabelKey(label).Fold()) {
			for id := range systems.Keys() {
				candidates[id] = true
			}
		}
	}
	ctx, cancel := g.whileLookingForMisses()
	defer cancel()
	const mostRun = 10 * mostTried // a custom selector is run again for each
	for i, id := range slices.Sorted(maps.Keys(candidates)) {
		if len(warnings) == mostTried || (stack.IsCustom() && i == mostRun) {
			break
		}
		s := g.Systems.Get(id)
		if miss := g.nearMiss(ctx, s, stack); miss != nil {
			warning := describeMiss(s, stack, miss)
			warning.Names = id
			warning.Setting = []string{"selectors", miss.Requirement.Key}
			warning.Location = findInSelector(stack, miss.Requirement.Key)
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// whileLookingForMisses gives one deadline to all the runs of custom selectors for one owner's warnings.
func (g *Graph) whileLookingForMisses() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), g.compileTimeout())
}

func (g *Graph) nearMiss(ctx context.Context, s *System, stack *Stack) *policies.NearMiss {
	if stack.Enforcement == policies.Disabled || stack.isBroken() {
		return nil
	}
	applies := g.SystemsOf(stack.ID).Has(s.ID)
	if !stack.IsCustom() {
		miss := stack.selector.NearMiss(s.Labels, applies)
		if miss != nil && miss.Cause == policies.BySpelling && g.areBothRealNames(s, miss) {
			return nil
		}
		return miss
	}
	// What custom Rego does with a label can be told only by running it.
	miss := stack.selector.Custom.NearMiss(s.Labels, func(labels policies.Labels) bool {
		if ctx.Err() != nil {
			return false
		}
		selected, problem := g.selectsWithLabels(ctx, stack, s, labels)
		return problem == nil && selected != applies
	})
	// A search that was cut short may blame the wrong label.
	if miss == nil || ctx.Err() != nil {
		return nil
	}
	miss.IsExclude = applies
	return miss
}

// areBothRealNames recognises two teams such as sales and scales: some system has what the
// selector asks for, and some other stack asks for just what this system has.
func (g *Graph) areBothRealNames(s *System, miss *policies.NearMiss) bool {
	isUnused := func(value string) bool {
		return !g.Labelled.Has(LabelKey(policies.Label{Key: miss.Requirement.Key, Value: value}))
	}
	if len(miss.Requirement.Values) == 0 || slices.ContainsFunc(miss.Requirement.Values, isUnused) {
		return false
	}
	asksForIt := func(r policies.Requirement) bool {
		return r.Key == miss.Label.Key && slices.Contains(r.Values, miss.Label.Value)
	}
	for _, id := range g.StacksOf(s.ID) {
		for _, selector := range g.Stacks.Get(id).Effective() {
			if slices.ContainsFunc(selector.Include, asksForIt) {
				return true
			}
		}
	}
	return false
}

func (g *Graph) selectsWithLabels(ctx context.Context, stack *Stack, s *System, labels policies.Labels) (bool, *policies.Problem) {
	e := g.newEvaluator(ctx, s, time.Now())
	defer e.Close()
	relabelled := new(*s.Owner)
	relabelled.Labels = labels
	shown := g.shownToSelector(ctx, g.linker(), s)
	shown.Data = g.newData(ctx, relabelled, s, s.data, g.limits.Evaluation)
	return stack.selector.Custom.Selects(e, shown)
}

func describeMiss(s *System, stack *Stack, miss *policies.NearMiss) *policies.Problem {
	outcome := "does not apply to"
	if miss.IsExclude {
		outcome = "still applies to"
	}
	code := "NEAR_MISS"
	how := "only "
	if miss.IsCaseToo {
		how = "in letter case or spaces, and "
	}
	switch miss.Cause {
	case policies.ByCaseOrSpaces:
		how += "in letter case or spaces: make the two the same"
	case policies.BySpelling:
		how += "by one character: make the two the same"
	case policies.ByBooleanWord:
		how += "in its word for true or false, and labels are compared as text: make the two the same"
	case policies.ByShortStar:
		code = "LONE_STAR"
		how += `since * stops at - . and _, and in a key at /: to go past them, write "**"`
	}
	return policies.Problemf(code, nil, "%s %s %s, whose label %s differs from the selector's %s %s", stack.Owner, outcome, s.Owner,
		policies.Quote(miss.Label.Key+"="+miss.Label.Value), policies.Quote(miss.Requirement.String()), how)
}
