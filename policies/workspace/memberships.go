package workspace

import (
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/library"
	"overrule/policies/proposal"
)

func (d *draft) noteMembership(change *policies.Change) {
	const most = 100 // each may go through all the subjects
	if len(d.memberships) < most {
		d.memberships = append(d.memberships, proposal.Membership{System: change.ID, Membership: *change.Membership})
	}
}

// warnOfMemberships warns where taking a subject off a list leaves it in by another way, and of a subject that may be misspelt.
func (d *draft) warnOfMemberships(ctx context.Context, next *engine.Graph) {
	for _, m := range d.memberships {
		system := next.Systems.Get(m.System)
		if system == nil {
			continue
		}
		index, _ := next.Directory(ctx, system, d.view.now) // a model that fails gives an empty index
		held, how := index.GroupsOf(m.Subject), "is still in the group %s, by its attributes"
		if m.Of == policies.OfRole {
			held, how = index.RolesOf(m.Subject), "still holds the role %s, through a group or by its attributes"
		}
		kind, _ := index.Identify(m.Subject)
		switch {
		case !m.IsListed && slices.Contains(held, m.Name) && (m.Of == policies.OfRole || kind != library.Group):
			d.warn(system.Owner, policies.Problemf("STILL_A_MEMBER", nil, "%s "+how, policies.Quote(m.Subject), policies.Quote(m.Name)))
		case m.IsListed && kind == library.Group && m.Of == policies.OfGroup:
			d.warn(system.Owner, policies.Problemf("UNKNOWN_NAME", nil, "%s is a group, and groups do not nest: its members gain nothing", policies.Quote(m.Subject)))
		case m.IsListed && kind == library.Unknown && index.Model().At("users") != nil:
			d.warn(system.Owner, policies.Problemf("UNKNOWN_NAME", nil, "%s is not a user, a group or a service account of %s%s",
				policies.Quote(m.Subject), system.Owner, policies.DidYouMean(m.Subject, slices.Values(index.Subjects()))))
		}
	}
}
