package remedy

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/library"
)

type pair struct{ action, resource string }

// reachBeyond counts the pairs that a role allows and that are not yet seen, and adds them to those.
// It takes a glob for many pairs, and one that the subject has already for next to none.
func reachBeyond(seen, held map[pair]bool, role ast.Value) (reach float64) {
	// Past this many, pairs are counted without a look at each.
	const mostLookedAt = 1000
	excluded := library.EntriesOf(role, "allow", "exclude")
	for _, entry := range library.EntriesOf(role, "allow", "include") {
		if len(seen)+len(entry.Actions)*len(entry.Resources) > mostLookedAt {
			reach += breadth(entry.Actions...) * breadth(entry.Resources...)
			continue
		}
		for _, action := range entry.Actions {
			for _, resource := range entry.Resources {
				isPlain := !library.IsGlob(action) && !library.IsGlob(resource)
				if !seen[pair{action, resource}] && (!isPlain || library.Covering(excluded, action, resource) == nil) {
					reach += weightOf(pair{action, resource}, held)
					seen[pair{action, resource}] = true
				}
			}
		}
	}
	if len(excluded) > 0 {
		reach *= 0.99 // how much it takes from a glob is not known, but it is something
	}
	return reach
}

func weightOf(p pair, held map[pair]bool) float64 {
	if held[p] {
		return tieBreak
	}
	return breadth(p.action) * breadth(p.resource)
}

// breadth goes mostly by how much of a glob is fixed, since in a role even one * crosses slashes.
func breadth(patterns ...string) (count float64) {
	for _, pattern := range patterns {
		fixed := float64(len(strings.Trim(pattern, "*/")))
		ofGlob := 100 + 4000/(1+fixed)
		switch {
		case strings.Contains(pattern, "**"):
			count += 1.5 * ofGlob
		case library.IsGlob(pattern):
			count += ofGlob
		default:
			count++
		}
	}
	return count
}
