package ldap_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/url"
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"overrule/policies/sources/directory"
	"overrule/policies/sources/ldap"
	"overrule/policies/sources/remote"
)

// The server's tests use OpenLDAP. These are for what only Active Directory does.

type attributes = map[string][]string

func sid(rid uint32) []string {
	return []string{string(binary.LittleEndian.AppendUint32([]byte{1, 3, 0, 0, 0, 0, 0, 5, 21, 0, 0, 0, 255, 255, 255, 255}, rid))}
}

func user(name string, more attributes) *goldap.Entry {
	all := attributes{
		"objectClass": {"top", "person", "user"}, "sAMAccountName": {name}, "userAccountControl": {"512"},
		"accountExpires": {"9223372036854775807"}, "objectSid": sid(1000), "primaryGroupID": {"513"}, "lastLogon": {"1"},
	}
	maps.Copy(all, more)
	return goldap.NewEntry("CN=Doe\\, "+name+",OU=Staff,DC=acme,DC=test", all)
}

func newDomain() *standIn {
	s := &standIn{}
	var members []string
	for i := range 3200 {
		s.users = append(s.users, user(fmt.Sprint("u", i), attributes{"primaryGroupID": {"514"}}))
		members = append(members, s.users[i].DN)
	}
	s.users = append(s.users,
		user("ana", attributes{"department": {"Sales"}, "accountExpires": {"0"}, "unicodePwd": {"hush"}, "objectGUID": {"\x78\x56\x34\x12\xbc\x9a\xf0\xde\x01\x02\x03\x04\x05\x06\x07\x08"}}),
		user("later", attributes{"accountExpires": {"200000000000000000"}, "shadowExpire": {"-1"}, "pwdStartTime": {"2020010100Z"}, "pwdEndTime": {"299901010000Z"}}),
		user("disabled", attributes{"userAccountControl": {"66050"}}), user("expired", attributes{"accountExpires": {"130000000000000000"}}),
		user("locked", attributes{"nsAccountLock": {"TRUE"}}), user("ended", attributes{"pwdEndTime": {"20200101000000Z"}}),
		user("ended to the minute", attributes{"pwdEndTime": {"202001010000Z"}}), user("ended to the hour", attributes{"pwdEndTime": {"2020010100+01"}}),
		user("not yet", attributes{"pwdStartTime": {"29990101000000.5Z"}}),
		user("PC$", attributes{"objectClass": {"user", "computer"}}))
	s.groups = []*goldap.Entry{
		goldap.NewEntry("CN=Large,DC=acme,DC=test", attributes{"cn": {"Large"}, "member": members, "objectSid": sid(2000)}),
		goldap.NewEntry("CN=Domain Users,DC=acme,DC=test", attributes{"cn": {"Domain Users"}, "objectSid": sid(513)}),
		goldap.NewEntry("CN=Outer,DC=acme,DC=test", attributes{"cn": {"Outer"}, "member": {"commonName=domain \uff55sers,domainComponent=acme,dc=test"}}),
	}
	return s
}

func reading(t *testing.T, s *standIn) ldap.Directory {
	return ldap.Directory{
		Endpoint:  remote.Endpoint{URL: &url.URL{Scheme: "ldap", Host: s.listen(t)}, Timeout: time.Minute, MaxBytes: 1 << 30},
		Selection: directory.Selection{PageSize: 5000}, BindDN: "reader@acme.test", Password: "x", Base: "DC=acme,DC=test",
	}
}

func TestActiveDirectorysPagesRangesAndDisabledAccounts(t *testing.T) {
	listing, err := reading(t, newDomain()).Model(t.Context(), func() {})
	if err != nil {
		t.Fatal(err)
	}
	if len(listing.Users) != 3202 || strings.Count(string(listing.Groups["Large"]), `"u`) != 3201 || listing.Warnings != nil {
		t.Errorf("got %d users, a group of %d bytes, and %q", len(listing.Users), len(listing.Groups["Large"]), listing.Warnings)
	}
	const want = `{"department":"Sales","dn":"CN=Doe\\, ana,OU=Staff,DC=acme,DC=test"} {"users":["ana","later"]}`
	if got := fmt.Sprintf("%s %s", listing.Users["ana"], listing.Groups["Outer"]); got != want {
		t.Errorf("got %s", got)
	}
}

func TestRecordsForATransform(t *testing.T) {
	listing, err := reading(t, newDomain()).Records(t.Context(), func() {})
	if err != nil {
		t.Fatal(err)
	}
	records := string(listing.Records)
	for _, want := range []string{
		`"dn":{"_raw":"CN=Doe\\, ana,OU=Staff,DC=acme,DC=test","cn":["Doe, ana"],"dc":["acme","test"],"ou":["Staff"]}`,
		`"objectGUID":["12345678-9abc-def0-0102-030405060708"],"objectSid":["S-1-5-21-4294967295-1000"]`,
		`"sAMAccountName":["disabled"]`, `u3199,OU=Staff,DC=acme,DC=test"],"objectSid"`,
	} {
		if !strings.Contains(records, want) {
			t.Errorf("there is no %s", want)
		}
	}
	if strings.Contains(records, "hush") {
		t.Error("a password has come along")
	}
}

func TestAPartOfADirectoryIsAnError(t *testing.T) {
	for want, spoil := range map[string]func(*standIn){
		"searching":                             func(s *standIn) { s.hangsUpAt = 2500 },
		`only a part of the attribute "member"`: func(s *standIn) { s.forgetsRanges = true },
	} {
		domain := newDomain()
		spoil(domain)
		if _, err := reading(t, domain).Model(t.Context(), func() {}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
