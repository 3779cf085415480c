package export

import (
	"regexp"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

// A bundle owns its roots: OPA erases what else lies there, and refuses any write or
// other bundle that touches them. They are all that it defines or reads, and no more,
// so that an agent can also have a bundle or a system.authz of its own.

var plainKey = regexp.MustCompile(`^[\w-]+$`)

func rootsOf(compiled *link.Result, data *policies.Document) []string {
	var places []paths.Path
	for _, key := range data.Keys() {
		places = append(places, paths.Path{key})
	}
	for _, module := range compiled.Modules {
		places = append(places, module.Package())
	}
	for _, ref := range compiled.References {
		if len(ref.Path.Known()) > 0 {
			places = append(places, ref.Path)
		}
	}
	var roots []string
	for _, place := range places {
		root := place[:1]
		if place.Within(paths.Log...) {
			root = paths.Log
		} else if place[0] == "system" {
			continue // the rest of it is the agent's own
		}
		if !plainKey.MatchString(root[0]) {
			return []string{""} // OPA could not spell it as a root
		}
		roots = append(roots, strings.Join(root, "/"))
	}
	slices.Sort(roots)
	return slices.Compact(roots)
}
