// Package scim reads the users and groups of a SCIM 2.0 service.
package scim

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/valyala/fastjson"

	"overrule/policies/sources/directory"
	"overrule/policies/sources/remote"
)

// Service is where the directory is, and what to take of it.
type Service struct {
	remote.Endpoint
	directory.Selection
	Header  http.Header
	Secrets remote.Secrets
}

// Records returns all the users and groups as they are, less any password.
func (s Service) Records(ctx context.Context, afterPage func()) (*directory.Listing, error) {
	record := func(_ string, resource *fastjson.Value) []byte {
		return appendObject(nil, attributesOf(resource))
	}
	users, groups, err := listBoth(ctx, s, afterPage, record, record)
	if err != nil {
		return nil, err
	}
	records := directory.Entries{}
	for id, user := range users {
		records["1"+id] = user
	}
	for id, group := range groups {
		records["2"+id] = group
	}
	return directory.NewRecords(records), nil
}

func listBoth[User, Group any](ctx context.Context, s Service, afterPage func(),
	readUser func(string, *fastjson.Value) User, readGroup func(string, *fastjson.Value) Group,
) (users map[string]User, groups map[string]Group, err error) {
	client, err := s.NewClient(s.Header)
	if err != nil {
		return nil, nil, err
	}
	defer client.Close()
	l := &lister{Service: s, client: client, afterPage: afterPage, kind: "Users", filter: s.UserFilter}
	users, err = list(ctx, l, readUser)
	if err == nil && !s.WithoutGroups {
		l.kind = "Groups"
		l.filter = s.GroupFilter
		groups, err = list(ctx, l, readGroup)
	}
	return users, groups, err
}

type user struct {
	directory.User
	groups []string // ids
}

type group struct {
	directory.Group
	members []member
}

type member struct {
	id              string
	isUser, isGroup bool // neither, if the server does not say
}

// Model returns the users by userName, and the groups by displayName.
func (s Service) Model(ctx context.Context, afterPage func()) (*directory.Listing, error) {
	s.UserKey = cmp.Or(s.UserKey, "userName")
	s.GroupKey = cmp.Or(s.GroupKey, "displayName")
	var scratch []byte
	users, groups, err := listBoth(ctx, s, afterPage, func(id string, resource *fastjson.Value) *user {
		scratch = appendObject(scratch[:0], s.modelAttributes(resource))
		return s.readUser(id, resource, bytes.Clone(scratch))
	}, s.readGroup)
	if err == nil && len(groups) > 0 && saysNothingOfMembers(users, groups) {
		err = s.askForMembers(ctx, groups)
	}
	if err != nil {
		return nil, err
	}
	var allUsers []*directory.User
	var allGroups []*directory.Group
	var unnamedUsers, unnamedGroups directory.Unnamed
	for _, id := range slices.Sorted(maps.Keys(users)) {
		u := users[id]
		if u.Key == "" {
			unnamedUsers.Add(id)
			delete(users, id)
			continue
		}
		allUsers = append(allUsers, &u.User)
		// Some servers say who is in a group only from this side.
		for _, id := range u.groups {
			if g := groups[id]; g != nil {
				g.Users = append(g.Users, &u.User)
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(groups)) {
		g := groups[id]
		g.resolve(users, groups)
		if g.Name == "" {
			unnamedGroups.Add(id)
		} else {
			allGroups = append(allGroups, &g.Group)
		}
	}
	if err := unnamedUsers.CheckUsers(len(allUsers), s.UserKey); err != nil {
		return nil, err
	}
	listing, err := directory.NewModel(allUsers, allGroups, s.MaxBytes)
	if err != nil {
		return nil, err
	}
	unnamedUsers.Warn(listing, "user", s.UserKey)
	unnamedGroups.Warn(listing, "group", s.GroupKey)
	return listing, nil
}

// resolve finds the group's members. A user and a group may have the same id.
func (g *group) resolve(users map[string]*user, groups map[string]*group) {
	for _, m := range g.members {
		switch {
		case users[m.id] != nil && !m.isGroup:
			g.Users = append(g.Users, &users[m.id].User)
		case groups[m.id] != nil && !m.isUser:
			g.Groups = append(g.Groups, &groups[m.id].Group)
		}
	}
}

const enterpriseSchema = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"

// modelAttributes lifts those of the enterprise extension, so that rules can ask for a department.
// meta changes when nothing else does, and groups would say again what the groups do.
func (s Service) modelAttributes(resource *fastjson.Value) []attribute {
	all := attributesOf(resource, "id", "meta", "schemas", "groups", enterpriseSchema)
	all = append(all, attributesOf(field(resource, enterpriseSchema))...)
	if s.Attributes == nil {
		return all
	}
	return slices.DeleteFunc(all, func(one attribute) bool { return !isAmong(one.name, s.Attributes) })
}

func (s Service) readUser(id string, resource *fastjson.Value, attributes []byte) *user {
	u := &user{User: directory.User{Origin: id, Attributes: attributes}}
	u.Key = cmp.Or(text(field(resource, s.UserKey)), text(field(field(resource, enterpriseSchema), s.UserKey)))
	// Whatever is said, and is not a plain yes, is taken for a no.
	active := field(resource, "active")
	isSaid := active != nil && active.Type() != fastjson.TypeNull // to SCIM, null is no value
	u.IsDisabled = isSaid && !strings.EqualFold(text(active), "true") && text(active) != "1"
	for _, item := range itemsOf(field(resource, "groups")) {
		u.groups = append(u.groups, text(field(item, "value")))
	}
	return u
}

func (s Service) readGroup(id string, resource *fastjson.Value) *group {
	g := &group{Group: directory.Group{Name: text(field(resource, s.GroupKey)), Origin: id}}
	for _, item := range itemsOf(field(resource, "members")) {
		kind := text(field(item, "type"))
		id := cmp.Or(text(field(item, "value")), text(item))
		if kind == "" || id == "" {
			// An address ends as in /Users/ID.
			above, last := path.Split(text(field(item, "$ref")))
			kind = cmp.Or(kind, strings.TrimSuffix(path.Base(above), "s"))
			id = cmp.Or(id, last)
		}
		g.members = append(g.members, member{id: id, isUser: strings.EqualFold(kind, "User"), isGroup: strings.EqualFold(kind, "Group")})
	}
	return g
}
