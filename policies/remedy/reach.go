package remedy

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/library"
)

// reachOf counts the pairs of action and resource that a role allows, and takes a glob for many of them.
func reachOf(role ast.Value) (reach float64) {
	// Past this many, pairs are counted without a look at each.
	const mostLookedAt = 1000
	excluded := library.EntriesOf(role, "allow", "exclude")
	seen := map[[2]string]bool{}
	for _, entry := range library.EntriesOf(role, "allow", "include") {
		if len(seen)+len(entry.Actions)*len(entry.Resources) > mostLookedAt {
			reach += breadth(entry.Actions...) * breadth(entry.Resources...)
			continue
		}
		for _, action := range entry.Actions {
			for _, resource := range entry.Resources {
				pair := [2]string{action, resource}
				isPlain := !library.IsGlob(action) && !library.IsGlob(resource)
				if !seen[pair] && (!isPlain || library.Covering(excluded, action, resource) == nil) {
					reach += breadth(action) * breadth(resource)
				}
				seen[pair] = true
			}
		}
	}
	return reach
}

func breadth(patterns ...string) (count float64) {
	for _, pattern := range patterns {
		fixed := float64(len(strings.Trim(pattern, "*/")))
		switch {
		case strings.Contains(pattern, "**"):
			count += 1000 + 10_000/(1+fixed)
		case library.IsGlob(pattern):
			count += 100 + 500/(1+fixed)
		default:
			count++
		}
	}
	return count
}
