package server_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"overrule/cmd/internal/server"
	"overrule/policies/citest"
	"overrule/policies/sources/sourcetest"
	"overrule/storage"
)

func fromLDAP(name, url, path string, more ...string) string {
	return fmt.Sprintf(`%s: ldap: {url: %q, bindDN: %q, password: %q, base: %q, %s}, into: {owner: shop, path: %s}`,
		name, url, sourcetest.ReaderDN, sourcetest.ReaderPassword, sourcetest.Base, strings.Join(more, ", "), path)
}

// crowd is 1,200 people, all in the group everyone.
func crowd() string {
	var entries, members []string
	for i := range 1200 {
		uid := fmt.Sprintf("user%04d", i)
		entries = append(entries, sourcetest.Person(uid))
		members = append(members, sourcetest.PersonDN(uid))
	}
	return strings.Join(entries, "") + sourcetest.Group("everyone", members...)
}

func TestFollowingOpenLDAP(t *testing.T) {
	dn, person, group := sourcetest.PersonDN, sourcetest.Person, sourcetest.Group
	directory := sourcetest.StartSlapd(t, "size.soft=500 size.hard=500 size.pr=200 size.prtotal=unlimited", crowd()+
		person("ana", "title: Buyer", "mail: b@acme.test", "mail: a@acme.test", "userPassword: hers", "jpegPhoto:: /9j/", "roomNumber: 7")+
		person("bo", "objectClass: posixAccount", "uidNumber: 1", "gidNumber: 50", "homeDirectory: /")+
		person("gone", "objectClass: shadowAccount", "shadowExpire: 1")+
		"dn: cn=Doe\\, Zoë,ou=people,dc=acme,dc=test\nobjectClass: inetOrgPerson\nuid: zoe\nsn: Doe\n\n"+
		"dn: cn=Nameless,ou=people,dc=acme,dc=test\nobjectClass: person\nsn: Doe\n\n"+
		group("staff", sourcetest.GroupDN("buyers"), dn("gone"), dn("nobody"))+
		group("buyers", "UID=Ana, OU=People, DC=acme, DC=test", sourcetest.GroupDN("staff"), sourcetest.GroupDN("unique"))+
		"dn: cn=unique,ou=groups,dc=acme,dc=test\nobjectClass: groupOfUniqueNames\nuniqueMember: cn=doe\\2C zo\\C3\\AB,ou=people,dc=acme,dc=test#'01'B\n\n"+
		"dn: cn=unix,ou=groups,dc=acme,dc=test\nobjectClass: posixGroup\ngidNumber: 50\nmemberUid: ana\n\n")
	ca := "caFile: " + directory.CAFile
	s := startWith(t, shop, following(t,
		fromLDAP("staff", directory.TLSURL, "object", ca),
		fromLDAP("few", directory.URL, "few", ca, "startTLS: true", "userFilter: (mail=*)", "userKey: mail", "groups: false", "attributes: [roomNumber]"),
		fromLDAP("das", directory.URL, "das")+`, transform: '`+lib+`.transform.ldap.v1.inetOrgPerson'`,
		fromLDAP("untrusted", directory.TLSURL, "a"),
		strings.Replace(fromLDAP("unknown", directory.URL, "b"), sourcetest.ReaderPassword, "wrong", 1)))
	s.sync("staff", "CURRENT").Get("warnings").Has("users with no sAMAccountName or uid are left out: 1", "cn=Nameless")
	s.data("shop", "object/users/ana").Is(`{"dn": "` + dn("ana") + `", "cn": "ana", "sn": "Doe", "title": "Buyer", "mail": ["a@acme.test", "b@acme.test"]}`)
	s.data("shop", "object/users/gone").Is("null")
	s.data("shop", "object/groups/staff").Is(`{"users": ["ana", "zoe"]}`)
	s.data("shop", "object/groups/unix").Is(`{"users": ["ana", "bo"]}`)
	s.data("shop", "object/groups/everyone/users/1199").Is(`"user1199"`)
	if !s.reads("ana") || s.reads("bo") {
		t.Fatal("the roles beside the users do not work with them")
	}
	s.sync("few", "CURRENT").Get("dataPaths").Is(`["few/users"]`)
	s.data("shop", "few").Is(`{"users": {"a@acme.test": {"dn": "` + dn("ana") + `", "roomNumber": "7"}}}`)
	s.sync("das", "CURRENT")
	s.data("shop", "das/ana").Is(`{"dn": "` + dn("ana") + `", "name": "ana", "units": ["people"]}`)
	s.sync("untrusted", "FAILING", "caFile")
	s.sync("unknown", "FAILING", "invalid credentials")

	s.withoutRevision(func() {
		directory.Set(dn("ana"), "userPassword", "another")
		s.sync("staff", "CURRENT")
	})
	directory.Disable("ana")
	s.sync("staff", "CURRENT")
	if s.reads("ana") || !s.reads("zoe") {
		t.Error("disabling her has not taken her access, and hers alone")
	}
	directory.Set(dn("bo"), "uid", "bo", "zoe")
	s.sync("staff", "CURRENT")
	directory.Set("cn=Doe\\, Zoë,ou=people,dc=acme,dc=test", "uid", "bo")
	s.withoutRevision(func() { s.sync("staff", "FAILING", `two users are named "bo"`, dn("bo")) })
}

func TestAnLDAPSizeLimitWritesNothing(t *testing.T) {
	directory := sourcetest.StartSlapd(t, "1000", crowd())
	s := startWith(t, shop, following(t, fromLDAP("staff", directory.URL, "object"), fromLDAP("small", directory.URL, "a", "maxBytes: 10KiB")))
	s.sync("staff", "FAILING", "size limit exceeded", "size.prtotal")
	s.sync("small", "FAILING", "10 KiB (maxBytes)")
	if s.latest() != 1 {
		t.Error("a part was written")
	}
}

func scimUser(i int) (string, sourcetest.Attributes) {
	return fmt.Sprintf("id-%06d", i), sourcetest.Attributes{
		"userName": fmt.Sprintf("user%06d@acme.test", i), "active": true, "name": map[string]string{"givenName": fmt.Sprint("Given", i), "familyName": "Doe"},
		"urn:ietf:params:scim:schemas:extension:enterprise:2.0:User": map[string]string{"department": fmt.Sprint("d", i%40)},
	}
}

// workforce has each user in three of its groups, and all of those within the group staff.
func workforce(t testing.TB, users, groups int) *sourcetest.SCIM {
	people := sourcetest.NewSCIM(t)
	members := make([][]string, groups)
	for i := range users {
		id, attributes := scimUser(i)
		people.Users.Put(id, attributes)
		for _, group := range []int{i, i / 7, i / 49} {
			members[group%groups] = append(members[group%groups], id)
		}
	}
	var all []string
	for i := range groups {
		all = append(all, fmt.Sprint("g", i))
		people.Groups.Put(all[i], sourcetest.Members(fmt.Sprint("team-", i), members[i]...))
	}
	people.Groups.Put("all", sourcetest.Members("staff", all...))
	return people
}

func setActive(people *sourcetest.SCIM, i int, active bool) {
	id, attributes := scimUser(i)
	attributes["active"] = active
	people.Users.Put(id, attributes)
}

func TestFollowingSCIM(t *testing.T) {
	people := workforce(t, 250, 110)
	var failsAt, busyAt atomic.Value
	url := sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		page := r.URL.Path + "@" + r.URL.Query().Get("startIndex")
		switch {
		case r.Header.Get("Authorization") != "Bearer a-token":
			w.WriteHeader(http.StatusUnauthorized)
		case failsAt.Load() == page:
			w.WriteHeader(http.StatusBadGateway)
		case busyAt.CompareAndSwap(page, ""):
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		default:
			people.ServeHTTP(w, r)
		}
	})
	from := fmt.Sprintf(`scim: {url: "%s/v2", token: a-token}`, url)
	s := startWith(t, shop, following(t, `people: `+from+`, into: {owner: shop, path: object}`))
	s.sync("people", "CURRENT")
	s.data("shop", "object/users/user000249@acme.test").Is(`{"userName": "user000249@acme.test", "active": true, "department": "d9", "name": {"givenName": "Given249", "familyName": "Doe"}}`)
	if !s.reads("user000249@acme.test") {
		t.Fatal("the last user of the last page is not in the group above their own")
	}
	s.withoutRevision(func() {
		s.sync("people", "CURRENT")
		setActive(people, 249, false)
		for _, page := range []string{"/v2/Users@201", "/v2/Groups@101"} {
			failsAt.Store(page)
			s.sync("people", "FAILING", "502 Bad Gateway", "01")
		}
	})
	failsAt.Store("")
	busyAt.Store("/v2/Users@101")
	s.sync("people", "CURRENT")
	if s.reads("user000249@acme.test") || busyAt.Load() != "" {
		t.Error("a 429 has kept a leaver in")
	}

	for i := range 130 {
		setActive(people, i, false)
	}
	s.withoutRevision(func() { s.sync("people", "HELD", "drop 130 of the 249 users") })
	s = s.restartWith(following(t, `das: `+from+`, into: {owner: shop, path: das}, transform: '`+lib+`.transform.scim.v1.groups'`))
	s.sync("das", "CURRENT")
	s.data("shop", "das/all/displayName").Is(`"staff"`)
}

func TestAnEmptyDirectoryIsHeldWhateverATransformMakesOfIt(t *testing.T) {
	from := fmt.Sprintf(`people: scim: {url: "%s/v2"}, into: {owner: shop, path: a}, transform: data.shape.it`, sourcetest.Serve(t, sourcetest.NewSCIM(t).ServeHTTP))
	s := startWith(t, Files{"systems/shop/shape.rego": "package shape\nit := {\"people\": input}"}, following(t, from))
	s.sync("people", "HELD", "no records")
	syncing(s.API, "people", true).Get("source.status").Is(`"CURRENT"`)
	s.sync("people", "CURRENT")
}

func TestAGroupThatSlipsBetweenTwoPagesIsNotLost(t *testing.T) {
	var first, shiftsAt atomic.Int64
	url := sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		start, _ := strconv.ParseInt(r.FormValue("startIndex"), 10, 64)
		if strings.HasSuffix(r.URL.Path, "Users") {
			fmt.Fprint(w, `{"totalResults": 1, "Resources": [{"id": "a", "userName": "ana"}]}`)
			return
		}
		if shiftsAt.CompareAndSwap(start, 0) {
			first.Add(1) // one is deleted, and one added
		}
		fmt.Fprintf(w, `{"totalResults": 4, "Resources": [{"id": "%d", "displayName": "g%[1]d", "members": [{"value": "a"}]}]}`, first.Load()+start)
	})
	s := startWith(t, shop, following(t, `people: scim: {url: "`+url+`"}, into: {owner: shop, path: object}`))
	s.sync("people", "CURRENT")
	shiftsAt.Store(2)
	s.sync("people", "CURRENT")
	s.data("shop", "object/groups").Has("g2", "g3", "g4", "g5")
}

// written is the size of all the history that a backup holds.
func (r *running) written() int {
	unpacked, err := gzip.NewReader(bytes.NewReader(r.Get("/backup").Expect(http.StatusOK).Body))
	if err != nil {
		r.T.Fatal(err)
	}
	size, _ := io.Copy(io.Discard, unpacked)
	return int(size)
}

// The benchmark has this at 100,000 users. The size of a revision does not depend on how many there are.
func TestOneUserLeavingIsOneSmallRevision(t *testing.T) {
	citest.Slow(t)
	onEachStore(t, func(t *testing.T, store option) {
		people := workforce(t, 3000, 150)
		s := startWith(t, shop, store, following(t, fmt.Sprintf(`people: scim: {url: %q}, into: {owner: shop, path: object}`, sourcetest.Serve(t, people.ServeHTTP))))
		s.sync("people", "CURRENT")
		const leaver = "user001234@acme.test"
		whole := s.data("shop", "").String()
		size := s.written()
		setActive(people, 1234, false)
		s.sync("people", "CURRENT")
		if grown := s.written() - size; s.latest() != 3 || grown > 2000 {
			t.Errorf("it is at revision %d, and has written %d bytes", s.latest(), grown)
		}
		revision := s.Query(`{ revisionByNumber(number: 3) { author changes { edits { path action } } } }`).Get("revisionByNumber")
		revision.Has(`"source:people"`, "object/groups/staff/users/"+leaver, "object/users/"+leaver)
		without := s.data("shop", "").String()

		restored := filepath.Join(t.TempDir(), "restored.db")
		if err := storage.Restore(t.Context(), bytes.NewReader(s.Get("/backup").Body), restored); err != nil {
			t.Fatal(err)
		}
		s = s.restartWith(func(c *server.Config) { c.Sources = nil })
		for _, reopened := range []*running{s, start(t, func(c *server.Config) { c.Store = restored })} {
			if reopened.data("shop", "").String() != without || reopened.reads(leaver) {
				t.Error("the store does not hold what was served")
			}
			reopened.Query(`{ decide(system: "shop", atRevision: 2, input: {subject: "` + leaver + `", action: "read", resource: "x"}) { allowed } }`).Get("decide.allowed").Is("true")
			reopened.Must(`rollback(toRevision: 2)`)
			if reopened.restart().data("shop", "").String() != whole {
				t.Error("a rollback does not bring the leaver back")
			}
		}
	})
}
