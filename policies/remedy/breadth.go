package remedy

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/library"
)

type pair struct{ action, resource string }

// breadthBeyond counts the pairs that a role allows and that are not yet seen, and adds them to those.
// It takes a glob for many pairs, and one that the subject has already for next to none.
func breadthBeyond(seen, held map[pair]bool, role ast.Value) (breadth float64) {
	// Past this many, pairs are counted without a look at each.
	const mostLookedAt = 1000
	excluded := library.EntriesOf(role, "allow", "exclude")
	for _, entry := range library.EntriesOf(role, "allow", "include") {
		if len(seen)+len(entry.Actions)*len(entry.Resources) > mostLookedAt {
			breadth += namesCovered(entry.Actions...) * namesCovered(entry.Resources...)
			continue
		}
		for _, action := range entry.Actions {
			for _, resource := range entry.Resources {
				isPlain := !library.IsGlob(action) && !library.IsGlob(resource)
				if !seen[pair{action, resource}] && (!isPlain || library.Covering(excluded, action, resource) == nil) {
					breadth += weightOf(pair{action, resource}, held)
					seen[pair{action, resource}] = true
				}
			}
		}
	}
	if len(excluded) > 0 {
		breadth *= 0.99 // how much it takes from a glob is not known, but it is something
	}
	return breadth
}

func weightOf(p pair, held map[pair]bool) float64 {
	if held[p] {
		return tieBreak
	}
	return namesCovered(p.action) * namesCovered(p.resource)
}

// namesCovered goes mostly by how much of a glob is fixed, since in a role even one * crosses slashes.
func namesCovered(patterns ...string) (count float64) {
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
