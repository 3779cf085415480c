package scim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"overrule/policies"
	"overrule/policies/sources/remote"
)

// Some servers leave members out of a list of groups. Taking that for empty groups would let everyone out of one that denies.

func saysNothingOfMembers(users map[string]*user, groups map[string]*group) bool {
	for _, g := range groups {
		if len(g.members) > 0 {
			return false
		}
	}
	for _, u := range users {
		if len(u.groups) > 0 {
			return false
		}
	}
	return true
}

// askForMembers reads each group by itself. A server need not offer that.
func (s Service) askForMembers(ctx context.Context, groups map[string]*group) error {
	client, err := s.NewClient(s.Header)
	if err != nil {
		return err
	}
	defer client.Close()
	l := &lister{Service: s, client: client}
	for _, id := range slices.Sorted(maps.Keys(groups)) {
		resource, err := l.get(ctx, s.URL.JoinPath("Groups", url.PathEscape(id)))
		if saysThereIsNone(err) {
			continue
		}
		if err != nil {
			return fmt.Errorf("reading the group %s: %w", policies.Quote(id), err)
		}
		groups[id].members = s.readGroup(id, resource).members
	}
	return nil
}

// saysThereIsNone is true of a refusal that asking again would not change, and that is not about who asks.
func saysThereIsNone(err error) bool {
	refusal, isRefused := errors.AsType[*remote.StatusError](err)
	statuses := []int{http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusRequestedRangeNotSatisfiable, http.StatusUnprocessableEntity, http.StatusNotImplemented}
	return isRefused && slices.Contains(statuses, refusal.Status)
}
