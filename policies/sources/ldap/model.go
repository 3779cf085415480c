package ldap

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/sources/directory"
)

// modeller is given all the users, and then all the groups.
type modeller struct {
	copied, userKeys []string
	groupKey         string
	skipsComputers   bool
	now              time.Time

	users                       []*directory.User
	groups                      []*directory.Group
	unnamedUsers, unnamedGroups directory.Unnamed

	userByDN  map[string]*directory.User
	userByUID map[string][]*directory.User
	// A user's primary group does not list them. This has them by its SID, or its gidNumber.
	byPrimaryGroup map[string][]*directory.User
	groupByDN      map[string]*directory.Group
	otherMembers   map[*directory.Group][]string // the DNs that are not of users
}

func newModeller(d Directory, now time.Time) *modeller {
	m := &modeller{
		copied: usualAttributes, userKeys: []string{"sAMAccountName", "uid"}, groupKey: cmp.Or(d.GroupKey, "cn"),
		skipsComputers: d.UserFilter == "", now: now,
		userByDN: map[string]*directory.User{}, userByUID: map[string][]*directory.User{}, byPrimaryGroup: map[string][]*directory.User{},
		groupByDN: map[string]*directory.Group{}, otherMembers: map[*directory.Group][]string{},
	}
	if d.Attributes != nil {
		m.copied = d.Attributes
	}
	if d.UserKey != "" {
		m.userKeys = []string{d.UserKey}
	}
	return m
}

func (m *modeller) addUser(e entry) {
	// Active Directory counts these among people.
	isNoAccount := func(class string) bool {
		return strings.EqualFold(class, "computer") || strings.EqualFold(class, "contact")
	}
	dn := normalDN(e.dn)
	if m.userByDN[dn] != nil || (m.skipsComputers && slices.ContainsFunc(e.values("objectClass"), isNoAccount)) {
		return
	}
	user := &directory.User{Key: e.name(m.userKeys...), Origin: e.dn, IsDisabled: e.isDisabled(m.now), Attributes: m.attributesOf(e)}
	if user.Key == "" {
		m.unnamedUsers.Add(e.dn)
		return
	}
	m.users = append(m.users, user)
	m.userByDN[dn] = user
	for _, uid := range e.values("uid") {
		m.userByUID[uid] = append(m.userByUID[uid], user)
	}
	if sid := e.name("objectSid"); sid != "" && e.first("primaryGroupID") != "" {
		group := sid[:strings.LastIndex(sid, "-")+1] + e.first("primaryGroupID")
		m.byPrimaryGroup[group] = append(m.byPrimaryGroup[group], user)
	} else if group := e.first("gidNumber"); group != "" {
		m.byPrimaryGroup[group] = append(m.byPrimaryGroup[group], user)
	}
}

// attributesOf gives one value as text, so that membership-attributes can match it, and several as a list.
func (m *modeller) attributesOf(e entry) []byte {
	fields := directory.Entries{}
	for _, name := range m.copied {
		values := readable(name, e.values(name))
		slices.Sort(values)
		switch {
		case len(values) == 1:
			fields[name] = policies.AppendString(nil, values[0])
		case len(values) > 1:
			fields[name] = directory.AppendStrings(nil, values)
		}
	}
	fields["dn"] = policies.AppendString(nil, e.dn)
	return asObject(fields)
}

// uniqueSuffix may end a uniqueMember.
var uniqueSuffix = regexp.MustCompile(`#'[01]*'B$`)

func (m *modeller) addGroup(e entry) {
	dn := normalDN(e.dn)
	if m.groupByDN[dn] != nil {
		return
	}
	group := &directory.Group{Name: e.name(m.groupKey), Origin: e.dn}
	m.groupByDN[dn] = group
	if group.Name == "" {
		m.unnamedGroups.Add(e.dn)
	} else {
		m.groups = append(m.groups, group)
	}
	members := slices.Clone(e.values("member"))
	for _, member := range e.values("uniqueMember") {
		members = append(members, uniqueSuffix.ReplaceAllString(member, ""))
	}
	for _, member := range members {
		user := m.userByDN[strings.ToLower(member)] // most are spelt plainly
		if user == nil {
			member = normalDN(member)
			user = m.userByDN[member]
		}
		if user != nil {
			group.Users = append(group.Users, user)
		} else {
			m.otherMembers[group] = append(m.otherMembers[group], member)
		}
	}
	for _, uid := range e.values("memberUid") {
		group.Users = append(group.Users, m.userByUID[uid]...)
	}
	group.Users = slices.Concat(group.Users, m.byPrimaryGroup[e.name("objectSid")], m.byPrimaryGroup[e.first("gidNumber")])
}

func (m *modeller) nestGroups() {
	for group, members := range m.otherMembers {
		for _, dn := range members {
			if inner := m.groupByDN[dn]; inner != nil {
				group.Groups = append(group.Groups, inner)
			}
		}
	}
}
