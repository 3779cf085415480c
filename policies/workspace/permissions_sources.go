package workspace

import (
	"slices"

	"overrule/policies"
	"overrule/policies/access"
)

// seesSource shows a source to the readers of anything that it writes, or is to write.
func (v *View) seesSource(source *SourceState) bool {
	return v.readsAll() || slices.ContainsFunc(v.caller.Scopes(access.Read), func(id string) bool {
		return source.Claims.writes(id) || slices.Contains(source.Scopes, id)
	})
}

// readsAllOf reports whether the caller reads all that a source's roles can.
func (v *View) readsAllOf(source *SourceState) bool {
	return !slices.ContainsFunc(source.Caller.Grants, func(grant access.Grant) bool { return !v.caller.Can(access.Read, grant.Scope) })
}

func (v *View) maySync(source *SourceState, force bool) *policies.Error {
	canAll := func(ability access.Ability) bool {
		return !slices.ContainsFunc(source.Scopes, func(scope string) bool { return !v.caller.Can(ability, scope) })
	}
	switch {
	case force && !canAll(access.Administer):
		return forbidden("force the source %q: that takes an administrator of all that it is for", source.Name)
	case !canAll(access.Edit):
		return forbidden("sync the source %q: that takes the right to change all that it is for", source.Name)
	}
	return nil
}
