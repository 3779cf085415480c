// Package ldap reads the users and groups of an LDAP directory, such as OpenLDAP or Active Directory.
package ldap

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"overrule/policies"
	"overrule/policies/sources/directory"
	"overrule/policies/sources/remote"
)

// Directory is where one is, and what to take of it.
type Directory struct {
	remote.Endpoint
	directory.Selection
	StartTLS         bool
	BindDN, Password string
	Base             string
	Filter           string // for Records
}

const (
	anyEntry    = "(objectClass=*)"
	usualUsers  = "(|(objectClass=person)(objectClass=inetOrgPerson)(objectClass=posixAccount)(objectClass=account)(objectClass=user))"
	usualGroups = "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)(objectClass=posixGroup)(objectClass=group))"
)

// usualAttributes describe a person. All of an entry's would bring photographs, and times that change with every sign-in.
var usualAttributes = []string{
	"cn", "displayName", "givenName", "sn", "mail", "userPrincipalName", "title", "manager", "employeeType", "employeeNumber", "employeeID",
	"department", "departmentNumber", "division", "businessCategory", "company", "o", "ou", "physicalDeliveryOfficeName", "l", "st", "c", "co",
}

// CheckFilter says what is wrong with a search filter.
func CheckFilter(filter string) error {
	if _, err := goldap.CompileFilter(filter); err != nil {
		return fmt.Errorf("%s is not an LDAP filter such as (objectClass=person)", policies.Quote(filter))
	}
	return nil
}

// CheckDN says what is wrong with a distinguished name.
func CheckDN(dn string) error {
	if _, err := goldap.ParseDN(dn); err != nil {
		return fmt.Errorf("%s is not a DN such as dc=example,dc=com", policies.Quote(dn))
	}
	return nil
}

// CheckAttribute refuses to copy an attribute that holds a secret.
func CheckAttribute(name string) error {
	if secretAttribute.MatchString(name) {
		return fmt.Errorf("%s may hold a password or a key, and is never read", policies.Quote(name))
	}
	if !attributeName.MatchString(name) {
		return fmt.Errorf("%s is not the name of an attribute", policies.Quote(name))
	}
	return nil
}

var attributeName = regexp.MustCompile(`^[A-Za-z][\w;:.-]*$`)

// Records returns the entries as the library's transforms read them, less their passwords and keys.
func (d Directory) Records(ctx context.Context, afterPage func()) (*directory.Listing, error) {
	c, err := d.connect(ctx, afterPage)
	if err != nil {
		return nil, err
	}
	defer c.close()
	records := directory.Entries{}
	err = c.search(ctx, cmp.Or(d.Filter, anyEntry), slices.Concat([]string{"*"}, statusAttributes, d.Attributes), func(e entry) {
		dn := directory.Entries{"_raw": policies.AppendString(nil, e.dn)}
		for kind, values := range e.components() {
			dn[kind] = directory.AppendStrings(nil, values)
		}
		record := directory.Entries{"dn": asObject(dn)}
		for _, attribute := range e.attributes {
			if !secretAttribute.MatchString(attribute.Name) && attribute.Name != "dn" {
				record[attribute.Name] = directory.AppendStrings(nil, readable(attribute.Name, attribute.Values))
			}
		}
		records[e.dn] = asObject(record)
	})
	if err != nil {
		return nil, err
	}
	return c.withWarnings(directory.NewRecords(records)), nil
}

func asObject(fields directory.Entries) []byte {
	out := []byte{'{'}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		out = append(append(policies.AppendString(out, name), ':'), fields[name]...)
		out = append(out, ',')
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

// withWarnings tells of the parts of the tree that other servers hold. Every domain of Active Directory has a few, with no people in them.
func (c *connection) withWarnings(listing *directory.Listing) *directory.Listing {
	slices.Sort(c.referrals)
	for _, referral := range slices.Compact(c.referrals) {
		if !holdsNoPeople.MatchString(referral) {
			listing.Warnings = append(listing.Warnings, "what is at "+policies.Quote(referral)+" is left out, since referrals are not followed")
		}
	}
	return listing
}

var holdsNoPeople = regexp.MustCompile(`(?i)/(DC=(Domain|Forest)DnsZones|CN=Configuration),`)

// Model returns the users by sAMAccountName or uid, and the groups by cn.
func (d Directory) Model(ctx context.Context, afterPage func()) (*directory.Listing, error) {
	c, err := d.connect(ctx, afterPage)
	if err != nil {
		return nil, err
	}
	defer c.close()
	m := newModeller(d, time.Now())
	ofUsers := slices.Concat(m.copied, m.userKeys, statusAttributes, []string{"objectClass", "uid", "objectSid", "primaryGroupID", "gidNumber"})
	err = c.search(ctx, cmp.Or(d.UserFilter, usualUsers), ofUsers, m.addUser)
	if err == nil && !d.WithoutGroups {
		err = c.search(ctx, cmp.Or(d.GroupFilter, usualGroups), []string{m.groupKey, "member", "uniqueMember", "memberUid", "objectSid", "gidNumber"}, m.addGroup)
	}
	if err != nil {
		return nil, err
	}
	if err := m.unnamedUsers.CheckUsers(len(m.users), strings.Join(m.userKeys, " or ")); err != nil {
		return nil, err
	}
	m.nestGroups()
	listing, err := directory.NewModel(m.users, m.groups, d.MaxBytes)
	if err != nil {
		return nil, err
	}
	m.unnamedUsers.Warn(listing, "user", strings.Join(m.userKeys, " or "))
	m.unnamedGroups.Warn(listing, "group", m.groupKey)
	return c.withWarnings(listing), nil
}
