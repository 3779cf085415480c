package steps

import (
	"cmp"
	"fmt"
	"slices"
)

// mostSteps is for one rule, apart from what it prints.
const mostSteps = 100

// listed is a finding at its place in reading order.
type listed struct {
	*finding
	depth int
	// leadsToCause is true of the last line of a rule that failed, of the last line below that, and so on.
	leadsToCause bool
}

// flatten returns the steps in reading order. What a helper did is shown only the first time.
func (t *teller) flatten(told *attemptReport) []Step {
	var all []listed
	seen := map[*finding]bool{}
	var list func(findings []*finding, depth int, leadsToCause bool)
	list = func(findings []*finding, depth int, leadsToCause bool) {
		for i, found := range findings {
			if seen[found] {
				continue
			}
			seen[found] = true
			item := listed{found, depth, leadsToCause && i == len(findings)-1}
			if found.isEntered {
				item.depth++
			}
			all = append(all, item)
			list(found.below, item.depth, item.leadsToCause)
		}
	}
	list(told.findings, 0, !told.held)

	var steps []Step
	var printed []int
	for _, item := range shortened(all) {
		item.Depth = item.depth
		steps = append(steps, item.Step)
		printed = append(printed, item.printed)
	}
	return append(t.otherPrints(printed), steps...)
}

// shortened keeps the way to the cause, and then the steps that lie least deep.
func shortened(all []listed) (kept []listed) {
	if len(all) <= mostSteps {
		return all
	}
	rank := func(item listed) int {
		if item.leadsToCause {
			return -1
		}
		return item.depth
	}
	byRank := slices.SortedStableFunc(slices.Values(all), func(a, b listed) int { return cmp.Compare(rank(a), rank(b)) })
	keeps := map[*finding]bool{}
	for _, item := range byRank[:mostSteps-1] {
		keeps[item.finding] = true
	}
	isNoted := false
	for _, item := range all {
		switch {
		case keeps[item.finding]:
			kept = append(kept, item)
		case !isNoted:
			isNoted = true
			note := Step{Held: true, Summary: fmt.Sprintf("%d steps are left out, from here on.", len(all)-len(keeps)), Expression: item.Expression}
			kept = append(kept, listed{finding: &finding{Step: note}, depth: item.depth})
		}
	}
	return kept
}
