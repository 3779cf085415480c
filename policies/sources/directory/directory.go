// Package directory makes the users and groups of an object model from those of a company's directory.
package directory

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/sources/remote"
)

// User is an account.
type User struct {
	Key        string // what the model calls it
	Origin     string // what the directory calls it
	Attributes []byte // a JSON object, best with its keys sorted
	IsDisabled bool
}

// Group has users and other groups for members.
type Group struct {
	Name, Origin string
	Users        []*User
	Groups       []*Group
}

// Entries are JSON texts, by key. A large directory stays text, since most of it is only compared with what is stored.
type Entries map[string][]byte

// Listing is all that one attempt has read. It has either a model or records.
type Listing struct {
	Version  string
	Warnings []string

	Users, Groups Entries
	// Records is a JSON array of the directory's own records, for a transform.
	Records []byte
}

// NewRecords returns a listing of JSON records, in the order of their keys.
func NewRecords(records Entries) *Listing {
	text := []byte{'['}
	for i, key := range slices.Sorted(maps.Keys(records)) {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(text, records[key]...)
	}
	text = append(text, ']')
	return &Listing{Version: remote.Digest(text), Records: text}
}

// HasNoRecords is false of a listing that has a model.
func (l *Listing) HasNoRecords() bool { return string(l.Records) == "[]" }

// NewModel flattens nested groups, and leaves disabled accounts out of all. Two of
// one name are an error: to merge them or to drop one could give someone more access.
func NewModel(users []*User, groups []*Group, maxBytes int) (*Listing, error) {
	l := &Listing{Users: make(Entries, len(users)), Groups: make(Entries, len(groups))}
	for _, user := range users {
		if user.IsDisabled {
			continue
		}
		if l.Users[user.Key] != nil {
			first := users[slices.IndexFunc(users, func(other *User) bool { return other.Key == user.Key && !other.IsDisabled })]
			return nil, errTwins("user", user.Key, first.Origin, user.Origin)
		}
		l.Users[user.Key] = user.Attributes
	}
	size := 0
	for _, group := range groups {
		if l.Groups[group.Name] != nil {
			first := groups[slices.IndexFunc(groups, func(other *Group) bool { return other.Name == group.Name })]
			return nil, errTwins("group", group.Name, first.Origin, group.Origin)
		}
		l.Groups[group.Name] = append(AppendStrings([]byte(`{"users":`), group.members()), '}')
		size += len(l.Groups[group.Name])
		if size > maxBytes {
			return nil, fmt.Errorf("with nested groups flattened, the groups are larger than the limit of %s (maxBytes)", policies.Bytes(maxBytes))
		}
	}
	if len(groups) > 0 && !slices.ContainsFunc(groups, func(group *Group) bool { return len(group.Users) > 0 }) {
		l.Warnings = append(l.Warnings, "no group has any of the users for a member: check that this account may read the members")
	}
	// A POSIX user's private group has their name, and only them.
	isSharedByOthers := func(group *Group) bool {
		return l.Users[group.Name] != nil && !slices.Equal(group.members(), []string{group.Name})
	}
	if i := slices.IndexFunc(groups, isSharedByOthers); i >= 0 {
		l.Warnings = append(l.Warnings, fmt.Sprintf("a user and a group are both named %s, so the user gets any role that is bound to the group", policies.Quote(groups[i].Name)))
	}
	l.Version = remote.Digest(slices.Concat(l.Users.digest(), l.Groups.digest()))
	return l, nil
}

func errTwins(kind, name, one, other string) error {
	return fmt.Errorf("two %ss are named %s, %s and %s: rename one, leave one out with %[1]sFilter, or name them by another attribute with %[1]sKey",
		kind, policies.Quote(name), policies.Quote(one), policies.Quote(other))
}

// members returns the keys of all who are in the group, at any depth, sorted. Groups may contain each other.
func (g *Group) members() (keys []string) {
	seen := map[*Group]bool{g: true}
	for queue := []*Group{g}; len(queue) > 0; queue = queue[1:] {
		for _, user := range queue[0].Users {
			if !user.IsDisabled {
				keys = append(keys, user.Key)
			}
		}
		for _, inner := range queue[0].Groups {
			if !seen[inner] {
				seen[inner] = true
				queue = append(queue, inner)
			}
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (e Entries) digest() []byte {
	hash := sha256.New()
	var line []byte
	for _, key := range slices.Sorted(maps.Keys(e)) {
		line = append(policies.AppendString(line[:0], key), e[key]...)
		hash.Write(line)
	}
	return hash.Sum(nil)
}

// AppendStrings appends a JSON array.
func AppendStrings(out []byte, texts []string) []byte {
	out = append(out, '[')
	for i, text := range texts {
		if i > 0 {
			out = append(out, ',')
		}
		out = policies.AppendString(out, text)
	}
	return append(out, ']')
}

// Unnamed counts the records that are left out for lack of a name.
type Unnamed struct {
	count int
	first string
}

// Add takes what the directory calls one.
func (u *Unnamed) Add(origin string) {
	if u.count == 0 {
		u.first = origin
	}
	u.count++
}

// Warn adds a warning to a listing, if there are any.
func (u *Unnamed) Warn(l *Listing, kind, attribute string) {
	if u.count > 0 {
		l.Warnings = append(l.Warnings, fmt.Sprintf("%ss with no %s are left out: %d, such as %s", kind, attribute, u.count, policies.Quote(u.first)))
	}
}

// CheckUsers fails if no user is left for lack of a name, which is a mistake in the sources file and not an empty directory.
func (u *Unnamed) CheckUsers(named int, attribute string) error {
	if named == 0 && u.count > 0 {
		return fmt.Errorf("none of the %d users has one value for the attribute %s: name them by another with userKey", u.count, attribute)
	}
	return nil
}

// Selection says what to take of a directory. What is "" has a default for each kind.
type Selection struct {
	UserFilter, GroupFilter string
	UserKey, GroupKey       string   // the attributes that name them
	Attributes              []string // of users, to be copied
	WithoutGroups           bool
	PageSize                int
}
